#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/error.hpp"

namespace backplane::cli {

using Words = std::vector<std::string>;

/// The exit status of `backplane`.
enum Status : int {
    Done = 0,
    Refused = 1,
    BadUsage = 2,
    Unreachable = 3,
    NoData = 4,
    Interrupted = 130
};

/// Ends the command with a status, and a message that may have several lines.
struct Failure : base::Error {
    Failure(Status exitStatus, std::string text, Words moreLines = {})
        : Error(ErrorTag::OperationFailed, std::move(text)),
          status(exitStatus),
          more(std::move(moreLines)) {}
    Status status;
    Words more;
};

/// The client and the server do not trust each other, so trying again is of no use.
struct Distrust : Failure {
    explicit Distrust(std::string text, Words moreLines = {})
        : Failure(Unreachable, std::move(text), std::move(moreLines)) {}
};

/// Where the server is.
struct Address {
    std::string socket = "/run/backplane/netconf.sock";
    std::string host;
    std::size_t port = 830;
    std::string identity;
    std::string knownHosts;
    double timeout = 300;
    bool isPrivate = false;  ///< The session asks for a private candidate.
};

/// One command as it was given; command_table.cpp describes each flag.
struct Invocation {
    Words words;  ///< Those after the command's name.
    bool json = false, xml = false;
    bool running = false, candidate = false, defaults = false;
    bool replace = false, dryRun = false, force = false, yes = false;
    bool state = false, asSet = false;
    std::string confirm, comment, since;
    std::string limit, offset, cursor;
    std::size_t count = 0;
    double every = 0;
    std::string language = "cpp", folder;
    Words modules, modpath, features, subtrees;
};

class Server;
using Handler = void(Server& server, const Invocation& given);

struct Command {
    /// What its first word is, for completion.
    enum class Takes : std::uint8_t { Other, Data, Config, Operation, Card };

    const char* name;
    const char* usage;
    std::size_t leastWords, mostWords;
    const char* flags;  ///< Separated by spaces.
    const char* help;
    Handler* run;
    Takes takes = Takes::Other;
    const char* keywords = "";  ///< What its first word can be, separated by spaces.
    bool needsShell = false;
};

[[nodiscard]] std::span<const Command> commands();
/// Throws a Failure that suggests the nearest name.
[[nodiscard]] const Command& commandNamed(const std::string& name, bool mayBeShort = false);
/// The one of the space-separated keywords that starts with `typed`, or else a Failure.
[[nodiscard]] std::string keywordFor(const std::string& typed, const char* keywords);
/// Runs a command line, and prints what went wrong. Without `server` it is the program's own: it
/// says where the server is, and starts the shell if it has no command.
[[nodiscard]] int execute(const Words& line, Server* server = nullptr);

// In commands/, and in generator/.
Handler get, show, set, remove, load, save, call;
Handler editAt, up, top, configure, update, lock, unlock, validate, factoryReset;
Handler diff, commit, cancel, discard, history, rollback;
Handler status, wait, replay, watch, switchover, promote;
Handler help, makeKeys, relaySubsystem, generateProject;

}  // namespace backplane::cli
