#include <csignal>
#include <iostream>

#include "cli/command.hpp"
#include "model/text.hpp"
#include "ycontrol/flags.hpp"

int main(int argc, char** argv) {
    using namespace backplane;
    std::signal(SIGPIPE, SIG_IGN);
    try {
        cli::Words words;
        std::string socket = cli::defaultSocket;
        ycontrol::Flags flags("backplane", "Backplane's tool for operators.");
        flags.words("COMMAND", words, "keygen NAME, or netconf-subsystem");
        flags.text("--socket", "PATH", socket, "The server's Unix socket");
        if (const auto status = flags.parse(argc, argv)) return *status;
        if (words.size() == 2 && words[0] == "keygen") {
            cli::makeKeys(words[1]);
        } else if (words == cli::Words{"netconf-subsystem"}) {
            cli::relaySubsystem(socket);
        } else {
            throw cli::Failure(cli::BadUsage, "the commands are: keygen NAME, netconf-subsystem");
        }
        return cli::Done;
    } catch (const std::exception& error) {
        std::cerr << "backplane: " << model::printable(error.what()) << '\n';
        const auto* failure = dynamic_cast<const cli::Failure*>(&error);
        return failure != nullptr ? failure->status : cli::Refused;
    }
}
