// status, wait and replay.

#include <fmt/core.h>

#include <algorithm>
#include <thread>

#include "base/escape.hpp"
#include "base/loop.hpp"
#include "base/text.hpp"
#include "cli/commands/activity.hpp"
#include "cli/commands/operations.hpp"
#include "cli/commands/pair.hpp"
#include "cli/output/output.hpp"

namespace backplane::cli {
namespace {

constexpr auto cardsPath = "/backplane-subsystems:subsystems/subsystem";
constexpr auto orPair = " | /backplane-redundancy:redundancy[backplane-redundancy:node-id]";
constexpr std::size_t scopesShown = 3;
constexpr auto orHidden = ", or this user may not read /subsystems";

/// Nothing, or why it must go on waiting.
std::optional<Failure> obstacle(Server& server, const Words& wanted) {
    try {
        const auto states = server.cards();
        Words known;
        for (const auto& [id, state] : states) known.push_back(id);
        for (const auto& card : wanted) {
            if (!states.contains(card))
                return Failure(Refused,
                               card + " has not connected" +
                                   (known.empty() ? orHidden : base::suggest(card, known)));
            if (states.at(card) != "in-sync")
                return Failure(Refused, card + " is " + states.at(card));
        }
        return std::nullopt;
    } catch (const Distrust&) {
        throw;
    } catch (const Failure& failure) {
        if (failure.status != Unreachable) throw;
        return failure;
    }
}

/// A card without scopes owns all that its callbacks cover.
std::string ownedBy(const model::Node& card) {
    Words scopes;
    for (const auto& scope : entriesOf(&card, "scope")) scopes.emplace_back(scope.value());
    if (scopes.empty()) {
        for (const auto& entry : entriesOf(&card, "registration")) {
            const auto& path = entry.childValue("path");
            const auto top = path.substr(0, path.find('/', 1));
            if (std::ranges::count(scopes, top) == 0) scopes.push_back(top);
        }
    }
    const auto more = scopes.size() - std::min(scopes.size(), scopesShown);
    scopes.resize(scopes.size() - more);
    if (more != 0) scopes.push_back(fmt::format("and {} more", more));
    return scopes.empty() ? "-" : base::join(scopes, " ");
}

/// A replay's progress, or else the last error.
std::string noteOn(const model::Node& card) {
    const auto* progress = card.child("progress");
    if (progress == nullptr) return card.childValue("last-error");
    const auto& total = progress->childValue("total");
    return "(" + progress->childValue("step") +
           (total == "0" ? "" : ": " + progress->childValue("done") + " of " + total) + ")";
}

}  // namespace

void status(Server& server, const Invocation& given) {
    // A lone server has no node-id, and one of the first release has no such module.
    const bool mayBePaired = server.schema().module("backplane-redundancy") != nullptr;
    const auto activity = activityPath(server);
    const auto root = server.read(cardsPath + std::string(mayBePaired ? orPair : "") +
                                  (activity.empty() ? "" : " | " + activity));
    if (printEncoded(*root, given)) return;
    const auto* pair = root->child("redundancy");
    if (pair != nullptr) printPair(*pair);
    if (pair != nullptr && pair->childValue("role") == "standby" &&
        root->child("subsystems") == nullptr)
        return hint("Only the active node has cards.");
    std::vector<Words> rows;
    for (const auto& card : entriesOf(root->child("subsystems"), "subsystem"))
        rows.push_back({card.childValue("id"), card.childValue("state"),
                        localTime(card.childValue("since")), card.childValue("replays"),
                        ownedBy(card), noteOn(card)});
    std::ranges::sort(rows, [](const Words& a, const Words& b) {
        return strverscmp(a[0].c_str(), b[0].c_str()) < 0;
    });
    rows.insert(rows.begin(), {"CARD", "STATE", "SINCE", "REPLAYS", "OWNS", "LAST ERROR"});
    printTable(rows);
    for (const auto& card : entriesOf(root->child("subsystems"), "subsystem")) {
        for (const auto& entry : entriesOf(&card, "refused"))
            print(base::printable(fmt::format("{} refused {}: {}", card.key(0), entry.key(0),
                                              entry.childValue("reason"))) +
                  "\n");
    }
    for (const auto& note : describeActivity(*root))
        print("Note: " + base::printable(note) + ".\n");
    if (rows.size() == 1) hint(fmt::format("No card has connected{}.", orHidden));
}

void wait(Server& server, const Invocation& given) {
    const auto deadline = base::Clock::now() + base::seconds(server.address.timeout);
    Progress progress("waiting");
    while (const auto failure = obstacle(server, given.words)) {
        if (base::Clock::now() > deadline) throw Failure(*failure);
        checkInterrupt();
        progress.show(failure->message);
        std::this_thread::sleep_for(std::chrono::milliseconds(50));
    }
}

void replay(Server& server, const Invocation& given) {
    const auto& card = given.words[0];
    invoke(server,
           model::Path::parse(server.schema(),
                              fmt::format("{}[id={}]/replay", cardsPath, base::xpathLiteral(card))),
           "", "replaying " + card);
    hint(card + " is in sync.");
}

}  // namespace backplane::cli
