// A daemon of your own with the sub-agent inside. It takes a chassis port's status from each line
// of its standard input, and stops at the end of the input.

#include <unistd.h>

#include <array>
#include <backplane/agent.hpp>
#include <backplane/sil.hpp>
#include <iostream>

using namespace backplane;

int main(int argc, char** argv) try {
    if (argc != 2) throw sil::Error("usage: embedded-example ENDPOINT");
    sil::Agent agent({.id = "embedded", .endpoint = argv[1]});
    std::string unread;
    agent.add("alarms", [&](sil::Module& module) {
        module
            .watch(STDIN_FILENO,
                   [&] {
                       std::array<char, 256> buffer{};
                       const auto count = read(STDIN_FILENO, buffer.data(), buffer.size());
                       if (count <= 0) return agent.stop();
                       unread.append(buffer.data(), std::size_t(count));
                       for (auto end = unread.find('\n'); end != std::string::npos;
                            end = unread.find('\n')) {
                           module.notify(
                               "/example-chassis:port-status-changed",
                               {{"port", unread.substr(0, end)}, {"oper-status", "down"}});
                           unread.erase(0, end + 1);
                       }
                   })
            .detach();
        module
            .every(std::chrono::milliseconds(200),
                   [&] { module.log(sil::LogLevel::Info, "polled"); })
            .detach();
    });
    agent.run();
    return 0;
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
