#include "server/daemon.hpp"

#include <fcntl.h>

#include <csignal>

#include "base/log.hpp"
#include "base/systemd.hpp"
#include "server/bus/local_agent.hpp"
#include "server/engine/engine.hpp"
#include "server/gnmi/gnmi.hpp"
#include "server/http/listener.hpp"
#include "server/netconf/listeners.hpp"
#include "server/restconf/restconf.hpp"
#include "server/web/site.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

class Daemon {
public:
    Daemon(const Options& options, StoreFile& store)
        : options_(options),
          passwords_(options.passwords),
          engine_(runtime_, options, store, builtins_),
          tls_(runtime_, options),
          telemetry_(runtime_, options, engine_, builtins_),
          subscriptions_(telemetry_, builtins_),
          sessions_(runtime_, options, engine_, engine_.sessionService(), subscriptions_) {
        provideMonitoring(builtins_, sessions_);
        restconf::provideState(builtins_, options, engine_);
        for (const std::string module : {"/backplane-server:", "/yuma123-system:"}) {
            builtins_.handlers[module + "shutdown"] = [this](const Client&, const model::Node&) {
                return requestStop(Outcome::Stopped);
            };
            builtins_.handlers[module + "restart"] = [this](const Client&, const model::Node&) {
                return requestStop(Outcome::Restart);
            };
        }
    }

    Outcome run() {
        openBus();
        runtime_.loop.onSignals({SIGINT, SIGTERM, SIGHUP}, [this](int number) {
            number == SIGHUP ? reload() : runtime_.tasks.spawn(stop());
        });
        runtime_.tasks.spawn(start());
        runtime_.loop.run();
        if (!failure_.empty()) throw base::Error(ErrorTag::OperationFailed, failure_);
        return outcome_;
    }

private:
    void fail(std::string message) {
        failure_ = std::move(message);
        runtime_.loop.stop();
    }

    void openBus() {
        auto endpoints = options_.endpoints;
        const bool hosts = options_.hostsLibraries();
        // A path through the open folder fits a socket's address, however long the folder's name
        // is.
        folder_ = base::Descriptor(::open(options_.dataDir.c_str(), O_PATH | O_CLOEXEC));
        if (hosts)
            endpoints.push_back(fmt::format("ipc:///proc/self/fd/{}/local.sock", folder_.get()));
        const auto failLater = [this](const std::string& message) {
            runtime_.loop.post([this, message] { fail(message); });
        };
        engine_.start(endpoints, failLater);
        if (hosts) localAgent_ = hostLibraries(options_, endpoints.back(), failLater);
    }

    Task<> start() {
        co_await engine_.finishReset();
        // Clients wait for hosted libraries, so that no early edit slips past their checks. A node
        // of a pair waits for them when it takes over.
        while (localAgent_ && !options_.isPaired() && !engine_.hasReplayed(localSubsystemId))
            co_await runtime_.tasks.sleep(5ms);
        const auto metrics = [this](const Client& client) { return engine_.metricsFor(client); };
        try {
            if (options_.port != 0 || !options_.callHome.empty())
                listeners_.push_back(listenOnSsh(sessions_, passwords_));
            if (options_.tlsPort != 0) listeners_.push_back(listenOnTls(sessions_, tls_));
            if (options_.restconfPort != 0)
                listeners_.push_back(http::listen(
                    runtime_, options_, tls_, passwords_,
                    web::site(runtime_.slices, options_, engine_, subscriptions_, metrics)));
            if (options_.gnmiPort != 0)
                listeners_.push_back(
                    gnmi::listen(telemetry_, engine_.sessionService(), passwords_));
            if (!options_.socket.empty()) listeners_.push_back(listenOnUnixSocket(sessions_));
            if (listeners_.empty())
                log::warning("no client can connect without --socket, --port or --restconf-port");
            log::info("ready");
            base::notifyService("READY=1");
        } catch (const std::exception& error) {
            fail(error.what());
        }
    }

    void reload() {
        try {
            engine_.reload();
            tls_.reload();
            log::info("reloaded the keys and reopened the audit log");
        } catch (const base::Error& error) {
            log::error("{}", error.message);
        }
    }

    Task<std::string> requestStop(Outcome outcome) {
        outcome_ = outcome;
        runtime_.tasks.spawn(stop());
        co_return "";
    }

    /// Open transactions run to their ends. A second signal does not wait for them.
    Task<> stop() {
        if (std::exchange(runtime_.isStopping, true)) runtime_.loop.stop();
        log::info("stopping");
        base::notifyService(outcome_ == Outcome::Restart ? "RELOADING=1" : "STOPPING=1");
        co_await engine_.stop();
        runtime_.loop.stop();
    }

    const Options& options_;
    Passwords passwords_;
    base::Descriptor folder_;
    Runtime runtime_;
    Builtins builtins_;
    Engine engine_;
    Tls tls_;
    telemetry::Telemetry telemetry_;
    push::Subscriptions subscriptions_;
    Sessions sessions_;
    std::shared_ptr<void> localAgent_;
    std::vector<Listener> listeners_;
    Outcome outcome_ = Outcome::Stopped;
    std::string failure_;
};

}  // namespace

Outcome serve(const Options& options, StoreFile& store) { return Daemon(options, store).run(); }

}  // namespace backplane::server
