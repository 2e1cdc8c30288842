// The commands and their flags, and the reading of a command line.

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <iostream>

#include "base/flags.hpp"
#include "base/text.hpp"
#include "cli/connection/server.hpp"
#include "cli/output/terminal.hpp"
#include "cli/shell/completion.hpp"
#include "cli/shell/shell.hpp"

namespace backplane::cli {
namespace {

using Takes = Command::Takes;
using base::Flags;

constexpr auto any = SIZE_MAX;

constexpr auto table = std::to_array<Command>({
    {"status", "", 0, 0, "", "Shows each card's state and last error", status},
    {"get", "[PATH]", 0, any, "--running --candidate --defaults --limit --offset --cursor",
     "Shows configuration and state", get, Takes::Data},
    {"show", "[PATH]", 0, any, "--running --state --set --defaults",
     "Shows the candidate, or state", show, Takes::Data},
    {"set", "PATH [VALUE|NAME=VALUE|JSON]...", 1, any, "--running --comment --dry-run --confirm",
     "Changes the candidate", set, Takes::Config},
    {"delete", "PATH...", 1, any, "--running --comment --dry-run --confirm",
     "Deletes from the candidate", remove, Takes::Config},
    {"load", "FILE", 1, 1, "--replace --running --comment --dry-run --confirm --yes",
     "Merges XML, JSON or set lines into the candidate", load},
    {"save", "[FILE]", 0, 1, "--running --set",
     "Writes the candidate to a file, or running to startup", save},
    {"edit", "PATH", 1, any, "", "Makes paths start there", editAt, Takes::Config, "", true},
    {"up", "[N]", 0, 1, "", "Moves that place up", up, Takes::Other, "", true},
    {"top", "", 0, 0, "", "Makes paths start at the root again", top, Takes::Other, "", true},
    {"configure", "[private|shared]", 0, 1, "",
     "Chooses a candidate of your own, or the shared one", configure, Takes::Other,
     "private shared", true},
    {"update", "[MODE]", 0, 1, "", "Brings others' commits into a private candidate", update,
     Takes::Other, "revert-on-conflict prefer-candidate prefer-running", true},
    {"lock", "[DATASTORE]", 0, 1, "", "Keeps others from writing running and the candidate", lock,
     Takes::Other, "candidate running startup", true},
    {"unlock", "[DATASTORE]", 0, 1, "", "Lets them again", unlock, Takes::Other,
     "candidate running startup", true},
    {"validate", "", 0, 0, "", "Checks the candidate, on the cards too", validate},
    {"diff", "", 0, 0, "", "Shows what a commit would change", diff},
    {"commit", "[check|confirmed [MINUTES]]", 0, 2, "--confirm --dry-run --comment",
     "Makes the candidate running", commit, Takes::Other, "check confirmed"},
    {"cancel", "", 0, 0, "", "Undoes a commit --confirm at once", cancel},
    {"discard", "", 0, 0, "", "Drops the candidate's changes", discard},
    {"history", "[show N]", 0, 2, "--count", "Lists commits, or shows one", history},
    {"rollback", "N", 1, 1, "--comment --dry-run --confirm --yes",
     "Takes running back to just after commit N", rollback},
    {"factory-reset", "", 0, 0, "--yes", "Erases the configuration and its history", factoryReset},
    {"call", "PATH [NAME=VALUE|JSON]...", 1, any, "", "Runs an rpc or an action", call,
     Takes::Operation},
    {"watch", "[STREAM|PATH]", 0, 1, "--since --count --every --running",
     "Shows notifications, or a path's changes, as they come", watch, Takes::Data},
    {"replay", "CARD", 1, 1, "", "Sends a card its whole share again", replay, Takes::Card},
    {"wait", "[CARD]...", 0, any, "", "Waits for the server and for these cards", wait,
     Takes::Card},
    {"switchover", "", 0, 0, "", "Hands the active role of a pair to the standby", switchover},
    {"promote", "", 0, 0, "--force", "Makes this node of a pair the active one", promote},
    {"help", "[COMMAND|PATH]", 0, 1, "", "Explains a command or a node", help, Takes::Data},
    {"new", "MODULE|DIR...", 0, any, "--lang --out --module --modpath --feature --subtree",
     "Writes a SIL project", generateProject},
    {"keygen", "NAME", 1, 1, "", "Writes NAME.key and NAME.pub for the bus", makeKeys},
    {"netconf-subsystem", "", 0, 0, "", "Relays NETCONF to the socket, for sshd", relaySubsystem},
});

std::string synopsis(const Command& command) {
    return std::string(base::trim(fmt::format("{} {}", command.name, command.usage)));
}

std::string overview() {
    std::string text = "Commands:\n";
    for (const auto& command : table)
        text += fmt::format("  {:<36}{}\n", synopsis(command), command.help);
    return text +
           "\nWithout a command, a shell starts: Tab completes, and ? explains.\n"
           "A PATH is chassis card 1 port eth0, /chassis/card=1 or /chassis/card[slot='1'].\n"
           "Exit status: 0 done, 1 refused, 2 mistyped, 3 unreachable, 4 no such data.";
}

void describe(Flags& flags, Address& address) {
    if (const char* socket = std::getenv("BACKPLANE_SOCKET")) address.socket = socket;
    flags.text("--socket", "PATH", address.socket,
               "The server's Unix socket; also $BACKPLANE_SOCKET");
    flags.text("--host", "[USER@]HOST", address.host, "Connects over SSH instead");
    flags.number("--port", address.port, 1, UINT16_MAX, "The SSH port");
    flags.text("--identity", "FILE", address.identity,
               "The SSH key; by default the agent's, then those in ~/.ssh");
    flags.text("--known-hosts", "FILE", address.knownHosts,
               "The trusted host keys; by default those of ssh");
    flags.toggle("--private", address.isPrivate, "Starts the shell with a private candidate");
    flags.seconds("--timeout", address.timeout, "Time to wait for an answer");
}

void describe(Flags& flags, Invocation& given) {
    flags.words("COMMAND", given.words);
    flags.toggle("--json", given.json, "Prints JSON");
    flags.toggle("--xml", given.xml, "Prints XML");
    flags.toggle("--running", given.running,
                 "get, show, save: running. set, delete, load: commit at once");
    flags.toggle("--candidate", given.candidate, "get: the candidate");
    flags.toggle("--defaults", given.defaults, "get: with default values");
    flags.toggle("--replace", given.replace, "load: replaces the whole configuration");
    flags.toggle("--dry-run", given.dryRun,
                 "commit, rollback, --running: asks each card, and changes nothing");
    flags.toggle("--force", given.force, "promote: also if acknowledged commits may be lost");
    flags.optionalText("--confirm", "SECONDS", "600", given.confirm,
                       "commit, rollback, --running: undone unless a commit follows in time");
    flags.toggle("--yes", given.yes, "Asks no question on a terminal");
    flags.toggle("--state", given.state, "show: running with its state");
    flags.toggle("--set", given.asSet, "show, save: as set commands");
    flags.text("--comment", "TEXT", given.comment, "Kept with the commit in the history");
    flags.number("--count", given.count, 1, 1'000'000'000,
                 "history: the latest N, not 20. watch: ends after N");
    flags.text("--limit", "N", given.limit, "get: shows at most so many entries of a list");
    flags.text("--offset", "N", given.offset, "get: skips so many entries of a list");
    flags.text("--cursor", "TEXT", given.cursor, "get: starts where an earlier --limit ended");
    flags.text("--since", "TIME", given.since, "watch: starts with a replay from then on");
    flags.seconds("--every", given.every, "watch: samples the path this often");
    flags.choice("--lang", {"cpp", "python"}, given.language, "new: the language");
    flags.text("--out", "DIR", given.folder, "new: the folder; by default the module's name");
    flags.list("--module", "MODULE|DIR", given.modules, "new: the same as naming it after new");
    flags.list("--feature", "MODULE:FEATURE", given.features,
               "new: only the named features of that module are on");
    flags.list("--subtree", "PATH", given.subtrees,
               "new: writes stubs only at and below this node");
    flags.folders("--modpath", given.modpath, "new: where to look for modules first");
    flags.footer(overview());
}

/// The first flag that was given and is not among `taken`, of those that say what a command does.
std::optional<std::string> strayFlag(const Flags& flags, const Words& taken) {
    Words all{"--json", "--xml"};
    for (const auto& command : table)
        std::ranges::move(base::split(command.flags, ' '), std::back_inserter(all));
    const auto found = std::ranges::find_if(all, [&](const auto& flag) {
        return flags.isGiven(flag) && std::ranges::count(taken, flag) == 0;
    });
    return found != all.end() ? std::optional(*found) : std::nullopt;
}

void check(const Command& command, const Invocation& given, const Flags& flags) {
    if (given.words.size() < command.leastWords || given.words.size() > command.mostWords)
        throw Failure(BadUsage, "usage: " + synopsis(command));
    const auto taken = base::split(fmt::format("{} --json --xml", command.flags), ' ');
    if (const auto flag = strayFlag(flags, taken))
        throw Failure(BadUsage, fmt::format("{} takes no {}", command.name, *flag));
    if (given.json && given.xml) throw Failure(BadUsage, "give --json or --xml, not both");
}

int run(const Words& line, Server* shared) {
    Address address;
    Invocation given;
    Flags flags("backplane", "Operates a Backplane server, and starts SIL projects.");
    if (shared == nullptr) describe(flags, address);
    describe(flags, given);
    std::vector<const char*> arguments{"backplane"};
    for (const auto& word : line) arguments.push_back(word.c_str());
    if (const auto ended = flags.parse(int(arguments.size()), arguments.data())) return *ended;
    Server own(address);
    if (given.words.empty()) {
        if (const auto flag = strayFlag(flags, {}))
            throw Failure(BadUsage, *flag + " needs a command before it");
        return shared == nullptr ? runShell(own) : Done;
    }
    const auto& command = commandNamed(given.words[0], shared != nullptr);
    if (command.needsShell && shared == nullptr)
        throw Failure(BadUsage, fmt::format("{} lasts as long as a session, so it needs the shell",
                                            command.name));
    if (address.isPrivate)
        throw Failure(BadUsage, "--private lasts as long as a session, so it needs the shell");
    given.words.erase(given.words.begin());
    check(command, given, flags);
    if (shared != nullptr) shared->refresh();
    // These two may come to any node.
    if (command.run != &help && command.run != &watch) {
        for (const auto& word : given.words)
            own.expectOnly(base::percentDecoded(word).value_or(word));
        own.expectOnly("");
    }
    command.run(shared != nullptr ? *shared : own, given);
    return Done;
}

}  // namespace

std::span<const Command> commands() { return table; }

const Command& commandNamed(const std::string& name, bool mayBeShort) {
    Words names;
    Words starting;
    for (const auto& command : table) {
        if (names.emplace_back(command.name) == name) return command;
        if (mayBeShort && !name.empty() && names.back().starts_with(name))
            starting.push_back(names.back());
    }
    if (starting.size() == 1) return commandNamed(starting[0]);
    if (!starting.empty())
        throw Failure(BadUsage, base::inQuotes(name) + " could be " + base::join(starting, " or "));
    const auto hint = base::suggest(name, names);
    throw Failure(BadUsage, "there is no command " + base::inQuotes(name) +
                                (hint.empty() ? "; see help" : hint));
}

std::string keywordFor(const std::string& typed, const char* keywords) {
    const auto all = base::split(keywords, ' ');
    auto found = all;
    std::erase_if(found, [&](const std::string& keyword) { return !keyword.starts_with(typed); });
    if (found.size() == 1) return found[0];
    throw Failure(BadUsage, base::inQuotes(typed) + " is not one of: " + base::join(all, ", "));
}

void help(Server& server, const Invocation& given) {
    if (given.words.empty()) return print(overview() + "\n");
    if (given.words[0].starts_with('/')) return explain(server, given.words[0]);
    const auto& command = commandNamed(given.words[0]);
    print(fmt::format("{}\n  {}\n", synopsis(command), command.help));
    if (*command.flags != '\0')
        print(fmt::format("  Flags, which --help explains: {}\n", command.flags));
}

int execute(const Words& line, Server* server) {
    try {
        return run(line, server);
    } catch (const std::exception& error) {
        const auto* known = dynamic_cast<const base::Error*>(&error);
        const auto* failure = dynamic_cast<const Failure*>(&error);
        const auto text = known != nullptr ? known->describe() : error.what();
        if (!text.empty()) std::cerr << "backplane: " << base::printable(text) << '\n';
        for (const auto& more : failure != nullptr ? failure->more : Words())
            std::cerr << "  " << base::printable(more) << '\n';
        return failure != nullptr ? failure->status : Refused;
    }
}

}  // namespace backplane::cli
