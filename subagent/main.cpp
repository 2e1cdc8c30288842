#include <pthread.h>
#include <semaphore.h>

#include <csignal>
#include <iostream>
#include <thread>

#include "backplane/agent.hpp"
#include "base/flags.hpp"
#include "base/systemd.hpp"
#include "base/text.hpp"

namespace {

using backplane::sil::Agent;
using backplane::sil::AgentOptions;

struct Options : AgentOptions {
    std::vector<std::string> endpoints;
    std::vector<std::string> yuma;
    std::string refused = "stop";
};

void describe(backplane::base::Flags& flags, Options& options) {
    flags.text("--subsys-id", "ID", options.id, "This sub-agent's name on the bus");
    flags.list("--ycontrol", "ENDPOINT", options.endpoints,
               "Where the server is: ipc://PATH or tcp://HOST:PORT; once for each of a pair");
    flags.require({"--subsys-id", "--ycontrol"});
    flags.list("--library", "NAME|FILE", options.libraries, "A SIL library to host");
    flags.list("--python", "FILE|PACKAGE", options.python, "Python SIL code to host");
    flags.list("--yuma", "NAME|FILE", options.yuma, "A library for Yuma's C interface to host");
    flags.folders("--runpath", options.runpath,
                  "Where to find libNAME.so and Python code, also for modules loaded at run time");
    flags.list("--own", "PATH", options.scopes,
               "Narrows callbacks to these entries of a list: /m:port[name='a'], "
               "[starts-with(name, 'eth1/')], [re-match(name, '...')], [id>=1 and id<=48]");
    flags.choice("--replay-refused", {"stop", "skip"}, options.refused,
                 "With skip, a replay leaves out refused entries, and the card is degraded");
    flags.text("--key", "FILE", options.keyFile, "This sub-agent's secret key, for tcp://");
    flags.text("--server-key", "FILE", options.serverKeyFile, "The server's public key");
    flags.bus(options.heartbeatInterval, options.heartbeatTimeout, options.insecureBus);
    flags.logLevel(options.logLevel);
}

sem_t stopWanted;

/// Stops the agent on SIGINT or SIGTERM. They are handled, not blocked, because a program that SIL
/// code starts would inherit the block.
void runUntilSignal(const Options& options) {
    sem_init(&stopWanted, 0, 0);
    for (const int number : {SIGINT, SIGTERM})
        std::signal(number, [](int) { sem_post(&stopWanted); });
    // In a forked child, nobody would hear of them.
    pthread_atfork(nullptr, nullptr, [] {
        for (const int number : {SIGINT, SIGTERM, SIGHUP}) std::signal(number, SIG_DFL);
    });
    Agent agent(options);
    for (const auto& endpoint : options.endpoints) agent.addServer(endpoint);
    if (!options.yuma.empty()) agent.addYuma(options.yuma);
    if (options.refused == "skip") agent.skipRefusedInReplays();
    if (const auto limit = backplane::base::watchdogSeconds())
        agent.onAlive(*limit / 4, [] { backplane::base::notifyService("WATCHDOG=1"); });
    const std::jthread waiter([&](const std::stop_token& done) {
        const std::stop_callback wake(done, [] { sem_post(&stopWanted); });
        while (sem_wait(&stopWanted) != 0) {
        }
        agent.stop();
    });
    backplane::base::notifyService("READY=1");
    agent.run();
}

}  // namespace

int main(int argc, char** argv) {
    std::signal(SIGPIPE, SIG_IGN);
    std::signal(SIGHUP, SIG_IGN);
    try {
        Options options;
        backplane::base::Flags flags("backplane-agent",
                                     "Hosts SIL code for one line card or subsystem.");
        describe(flags, options);
        if (const auto status = flags.parse(argc, argv)) return *status;
        options.endpoint = options.endpoints.at(0);
        runUntilSignal(options);
        return 0;
    } catch (const std::exception& error) {
        std::cerr << "backplane-agent: " << backplane::base::printable(error.what()) << '\n';
        return 1;
    }
}
