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
        flags.words("COMMAND", words, "new MODULE..., keygen NAME, or netconf-subsystem");
        flags.text("--socket", "PATH", socket, "The server's Unix socket");
        std::string language = "cpp";
        std::string folder;
        cli::Words modpath;
        flags.choice("--lang", {"cpp", "python"}, language, "The language of a new project");
        flags.text("--out", "DIR", folder, "Its folder; by default the module's name");
        flags.folders("--modpath", modpath, "Where to look for its modules first");
        if (const auto status = flags.parse(argc, argv)) return *status;
        if (words.size() == 2 && words[0] == "keygen") {
            cli::makeKeys(words[1]);
        } else if (words.size() >= 2 && words[0] == "new") {
            cli::generateProject({words.begin() + 1, words.end()}, modpath, language, folder);
        } else if (words == cli::Words{"netconf-subsystem"}) {
            cli::relaySubsystem(socket);
        } else {
            throw cli::Failure(cli::BadUsage,
                               "the commands are: new MODULE..., keygen NAME, netconf-subsystem");
        }
        return cli::Done;
    } catch (const std::exception& error) {
        std::cerr << "backplane: " << model::printable(error.what()) << '\n';
        const auto* failure = dynamic_cast<const cli::Failure*>(&error);
        return failure != nullptr ? failure->status : cli::Refused;
    }
}
