// diff, commit and its relatives, and the history.

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/output/output.hpp"

namespace backplane::cli {
namespace {

using base::xmlElement;
using base::xmlLeaf;
using model::Node;

constexpr std::size_t commitsListed = 20;
constexpr std::size_t cardsNamed = 4;

model::Path serverRpc(Server& server, const std::string& name) {
    return model::Path::parse(server.schema(), "/backplane-server:" + name);
}

/// The same user can confirm from a later session.
std::string persistId(const Server& server) { return "backplane:" + userAt(server.address); }

std::string numberFrom(const std::string& word, const char* what) {
    if (!base::toNumber(word))
        throw Failure(BadUsage, fmt::format("{} is not {}", base::inQuotes(word), what));
    return word;
}

std::string milliseconds(const std::string& microseconds) {
    return fmt::format("{:.1f} ms", double(base::toNumber(microseconds).value_or(0)) / 1000);
}

void printChanges(const Node& changes) {
    std::string text;
    for (const auto& change : entriesOf(&changes, "change")) {
        const auto& operation = change.childValue("operation");
        Words values;
        for (const char* side : {"before", "after"}) {
            if (const auto* value = change.child(side)) values.push_back(shown(value->value()));
        }
        text += fmt::format("{} {}{}{}\n",
                            operation == "create"   ? '+'
                            : operation == "delete" ? '-'
                                                    : '~',
                            base::printable(change.childValue("path")),
                            operation == "move" ? " moved"
                            : values.empty()    ? ""
                                                : " ",
                            base::join(values, " -> "));
    }
    print(text + (changes.child("truncated") != nullptr ? "The rest is left out.\n" : ""));
}

void dryRun(Server& server, const Invocation& given) {
    const auto output = invoke(server, serverRpc(server, "dry-run"), "", "validating");
    std::string text;
    bool isRefused = false;
    for (const auto& card : entriesOf(output.node, "subsystem")) {
        const auto& verdict = card.childValue("verdict");
        isRefused |= verdict == "refused";
        text += base::printable(fmt::format("{}: {}{}{}", card.key(0), verdict,
                                            verdict == "refused" ? ": " : "",
                                            card.childValue("reason"))) +
                "\n";
        for (const auto& edit : entriesOf(&card, "edit"))
            text += fmt::format("  {:<8}{}\n", base::printable(edit.childValue("operation")),
                                base::printable(edit.childValue("path")));
    }
    if (text.empty()) text = "The candidate is valid, and no card would get an edit.\n";
    for (const auto& warning : entriesOf(output.node, "warning"))
        text += "warning: " + base::printable(warning.value()) + "\n";
    if (!printEncoded(*output.node, given)) print(text);
    if (isRefused) throw Failure(Refused, "a card would refuse this commit");
}

std::string cardsOf(const Node& commit) {
    Words names;
    for (const auto& card : entriesOf(&commit, "subsystem"))
        names.push_back(card.childValue("id") +
                        (card.child("absent") != nullptr ? "(absent)" : ""));
    return names.size() > cardsNamed ? fmt::format("{} cards", names.size())
                                     : base::join(names, ",");
}

void listCommits(const Node* history) {
    std::vector<Words> rows{{"ID", "TIME", "USER", "VIA", "TOOK", "CARDS", "COMMENT"}};
    for (const auto& commit : entriesOf(history, "commit")) {
        rows.push_back({commit.childValue("id"), localTime(commit.childValue("time")),
                        commit.childValue("user"), commit.childValue("protocol"),
                        milliseconds(commit.childValue("duration")), cardsOf(commit),
                        commit.childValue("comment")});
    }
    printTable(rows);
}

void showCommit(Server& server, const Invocation& given) {
    const auto id = numberFrom(given.words[1], "a commit's number");
    const auto changes = invoke(server, serverRpc(server, "show-commit"), xmlLeaf("id", id));
    if (printEncoded(*changes.node, given)) return;
    const auto root = server.read("/backplane-server:history/commit[id='" + id + "']");
    listCommits(root->child("history"));
    for (const auto& commit : entriesOf(root->child("history"), "commit")) {
        std::vector<Words> rows{{"CARD", "VALIDATE", "APPLY", "COMMIT"}};
        for (const auto& card : entriesOf(&commit, "subsystem")) {
            auto& row = rows.emplace_back(Words{card.childValue("id")});
            for (const char* phase : {"validate", "apply", "commit"})
                row.push_back(card.child("absent") != nullptr
                                  ? "absent"
                                  : milliseconds(card.childValue(phase)));
        }
        print("\nTransaction " + shown(commit.childValue("transaction-id")) + "\n");
        if (rows.size() > 1) printTable(rows);
    }
    print("\n");
    printChanges(*changes.node);
}

}  // namespace

void diff(Server& server, const Invocation& given) {
    const auto changes = invoke(server, serverRpc(server, "show-candidate"), "");
    if (!printEncoded(*changes.node, given)) printChanges(*changes.node);
    if (changes.node->runs().empty()) hint("The candidate has no changes.");
}

void commit(Server& server, const Invocation& given) {
    if (given.dryRun) return dryRun(server, given);
    const auto parameters =
        commentOf(given) +
        (given.confirm.empty()
             ? ""
             : "<confirmed/>" +
                   xmlLeaf("confirm-timeout", numberFrom(given.confirm, "a number of seconds")) +
                   xmlLeaf("persist", persistId(server)));
    try {
        server.ask(xmlElement("commit", parameters), "committing");
    } catch (const Failure& first) {
        if (first.tag != "in-use" || first.message.find("persist-id") == std::string::npos) throw;
        server.ask(xmlElement("commit", parameters + xmlLeaf("persist-id", persistId(server))),
                   "committing");
    }
    hint(given.confirm.empty()
             ? "Committed."
             : "Committed. It is undone in " + given.confirm + " s, unless you commit again.");
}

void cancel(Server& server, const Invocation& /*given*/) {
    server.ask(xmlElement("cancel-commit", xmlLeaf("persist-id", persistId(server))), "undoing");
}

void discard(Server& server, const Invocation& /*given*/) { server.ask("<discard-changes/>"); }

void history(Server& server, const Invocation& given) {
    if (!given.words.empty()) {
        if (given.words.size() != 2 || given.words[0] != "show")
            throw Failure(
                BadUsage,
                "usage: history [show N]" +
                    (given.words[0] != "show" ? base::suggest(given.words[0], {"show"}) : ""));
        return showCommit(server, given);
    }
    const auto root =
        server.read(fmt::format("/backplane-server:history/commit[position() > last() - {}]",
                                given.count != 0 ? given.count : commitsListed));
    if (!printEncoded(*root, given)) listCommits(root->child("history"));
}

void rollback(Server& server, const Invocation& given) {
    const auto id = numberFrom(given.words[0], "a commit's number");
    server.ask(xmlElement("rollback", xmlLeaf("id", id) + commentOf(given), serverNs),
               "rolling back");
    hint("Running is as it was after commit " + id + ".");
}

}  // namespace backplane::cli
