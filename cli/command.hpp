#pragma once

#include <string>
#include <vector>

#include "model/error.hpp"

namespace backplane::cli {

using Words = std::vector<std::string>;

/// The exit status of `backplane`.
enum Status : int { Done = 0, Refused = 1, BadUsage = 2, Unreachable = 3 };

/// Ends the command with a message and a status.
struct Failure : model::Error {
    Failure(Status exitStatus, std::string text)
        : Error("operation-failed", std::move(text)), status(exitStatus) {}
    Status status;
};

constexpr const char* defaultSocket = "/run/backplane/netconf.sock";

/// Writes NAME.key and NAME.pub for the bus.
void makeKeys(const std::string& name);
/// Writes a SIL project for the modules into `folder`, or one named after the first module.
void generateProject(const Words& specs, const Words& modpath, const std::string& languageName,
                     std::string folder);
/// Relays standard input and output to the server's Unix socket, for sshd.
void relaySubsystem(const std::string& socketPath);

}  // namespace backplane::cli
