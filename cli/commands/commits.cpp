// diff, commit and its relatives, and the history.

#include "cli/commands/commits.hpp"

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

/// Prints what each card says, and throws if one refuses.
void printVerdicts(const Output& output, const Invocation& given, bool isOfCandidate) {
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
    if (text.empty())
        text = std::string(isOfCandidate ? "The candidate" : "That") +
               " is valid, and no card would get an edit.\n";
    for (const auto& warning : entriesOf(output.node, "warning"))
        text += "warning: " + base::printable(warning.value()) + "\n";
    if (!printEncoded(*output.node, given)) print(text);
    if (isRefused) throw Failure(Refused, "a card would refuse this commit");
}

/// Minutes, as on other systems, unless it ends in s.
std::string secondsFrom(std::string time) {
    const bool isInSeconds = time.ends_with('s');
    if (isInSeconds || time.ends_with('m')) time.pop_back();
    const auto count =
        base::toNumber(numberFrom(time, "a time, such as 5 for minutes, or 30s")).value_or(0);
    return std::to_string(std::min<std::uint64_t>(count, UINT32_MAX) * (isInSeconds ? 1 : 60));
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

void writeRunning(Server& server, const Invocation& given, const std::string& label,
                  const std::function<std::string(const std::string& parameters)>& request) {
    const auto parameters =
        commentOf(given) +
        (given.confirm.empty()
             ? ""
             : xmlLeaf("confirm-timeout", numberFrom(given.confirm, "a number of seconds")) +
                   xmlLeaf("persist", persistId(server)));
    try {
        server.ask(request(parameters), label);
    } catch (const Failure& first) {
        if (first.tag != ErrorTag::InUse || first.message.find("persist-id") == std::string::npos)
            throw;
        server.ask(request(parameters + xmlLeaf("persist-id", persistId(server))), label);
    }
    if (!given.confirm.empty())
        hint("Committed. It is undone in " + given.confirm + " s, unless you commit again.");
}

bool preview(Server& server, const Invocation& given, const std::string& trial, bool asks) {
    asks = asks && isInteractive() && !given.yes;
    if (!asks && !given.dryRun) return true;
    if (!server.has("dry-run/rollback")) {
        if (given.dryRun) throw Failure(Refused, "this server is too old for --dry-run here");
        requireConsent("This changes running at once. Go on?");
        return true;
    }
    const auto output = invoke(server, serverRpc(server, "dry-run"), trial, "validating");
    const bool hasChanges = output.node->child("change") != nullptr;
    if (!given.json && !given.xml) printChanges(*output.node);
    if (given.dryRun) printVerdicts(output, given, false);
    if (!given.dryRun && hasChanges) requireConsent("Make these changes to running?");
    return !given.dryRun;
}

void commit(Server& server, const Invocation& typed) {
    auto given = typed;
    const auto keyword =
        given.words.empty() ? "" : keywordFor(given.words[0], commandNamed("commit").keywords);
    if (keyword == "check" && given.words.size() > 1)
        throw Failure(BadUsage, "usage: commit check");
    if (keyword == "confirmed")
        given.confirm = secondsFrom(given.words.size() > 1 ? given.words[1] : "10");
    if (given.dryRun || keyword == "check")
        return printVerdicts(invoke(server, serverRpc(server, "dry-run"), "", "validating"), given,
                             true);
    writeRunning(server, given, "committing", [&](const std::string& parameters) {
        return xmlElement("commit", (given.confirm.empty() ? "" : "<confirmed/>") + parameters);
    });
    if (given.confirm.empty()) hint("Committed.");
}

void validate(Server& server, const Invocation& /*given*/) {
    server.ask("<validate><source><candidate/></source></validate>", "validating");
    hint("The candidate is valid.");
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
    if (id == "0" && isInteractive() && !given.yes)
        hint(
            "Commit 0 is the state before the first commit. To drop uncommitted changes, use "
            "discard.");
    if (!preview(server, given, xmlLeaf("rollback", id), true)) return;
    writeRunning(server, given, "rolling back", [&](const std::string& parameters) {
        return xmlElement("rollback", xmlLeaf("id", id) + parameters, serverNs);
    });
    hint("Running is as it was after commit " + id + ".");
}

void factoryReset(Server& server, const Invocation& given) {
    if (isInteractive() && !given.yes)
        requireConsent("This erases the configuration, its history and the audit log. Go on?");
    server.ask(xmlElement("factory-reset", "", "urn:ietf:params:xml:ns:yang:ietf-factory-default"),
               "resetting");
    hint("The configuration is the factory's.");
}

}  // namespace backplane::cli
