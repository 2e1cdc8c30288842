#include "server/daemon.hpp"

#include <fcntl.h>

#include <csignal>

#include "base/log.hpp"
#include "base/systemd.hpp"
#include "server/bus/local_agent.hpp"
#include "server/cards/registrar.hpp"
#include "server/datastore/boot.hpp"
#include "server/history/history.hpp"
#include "server/http/listener.hpp"
#include "server/modules/library.hpp"
#include "server/modules/loader.hpp"
#include "server/netconf/listeners.hpp"
#include "server/restconf/restconf.hpp"
#include "server/web/site.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;

class Daemon {
public:
    Daemon(const Options& options, Store& store)
        : passwords_(options.passwords),
          core_(options, store, loadRunning(store, options)),
          tls_(core_),
          sessions_(core_) {
        provideMonitoring(sessions_);
        provideLibrary(core_);
        restconf::provideState(core_);
        provideSubsystems(core_);
        provideHistory(core_);
        provideModuleLoading(core_);
        for (const std::string module : {"/backplane-server:", "/yuma123-system:"}) {
            core_.handlers[module + "shutdown"] = [this](const Client&, const model::Node&) {
                return requestStop(Outcome::Stopped);
            };
            core_.handlers[module + "restart"] = [this](const Client&, const model::Node&) {
                return requestStop(Outcome::Restart);
            };
        }
    }

    Outcome run() {
        openBus();
        core_.loop.onSignals({SIGINT, SIGTERM, SIGHUP}, [this](int number) {
            number == SIGHUP ? reload() : core_.tasks.spawn(stop());
        });
        core_.tasks.spawn(start());
        core_.loop.run();
        if (!failure_.empty()) throw model::Error("operation-failed", failure_);
        return outcome_;
    }

private:
    void fail(std::string message) {
        failure_ = std::move(message);
        core_.loop.stop();
    }

    void openBus() {
        const auto& options = core_.options;
        auto endpoints = options.endpoints;
        const bool hosts = !options.libraries.empty() || !options.runpath.empty();
        // A path through the open folder fits a socket's address, however long the folder's name
        // is.
        folder_ = ycontrol::Descriptor(::open(core_.store.folder().c_str(), O_PATH | O_CLOEXEC));
        if (hosts)
            endpoints.push_back(fmt::format("ipc:///proc/self/fd/{}/local.sock", folder_.get()));
        serveSubsystems(core_, endpoints);
        if (!hosts) return;
        localAgent_ = hostLibraries(options, endpoints.back(), [this](std::string message) {
            core_.loop.post([this, message] { fail(message); });
        });
    }

    Task<> start() {
        const auto& options = core_.options;
        // Clients wait for hosted libraries, so that no early edit slips past their checks.
        for (auto local = SubsystemPtr();
             localAgent_ && (!local || local->state < SubsystemState::InSync);
             local = core_.bus.find(localSubsystemId)) {
            co_await core_.tasks.sleep(5ms);
        }
        try {
            if (options.port != 0 || !options.callHome.empty())
                listeners_.push_back(listenOnSsh(sessions_, passwords_));
            if (options.tlsPort != 0) listeners_.push_back(listenOnTls(sessions_, tls_));
            if (options.restconfPort != 0)
                listeners_.push_back(
                    http::listen(core_, tls_, passwords_, {web::serve, restconf::refuse}));
            if (!options.socket.empty()) listeners_.push_back(listenOnUnixSocket(sessions_));
            if (listeners_.empty())
                log::warning("no client can connect without --socket, --port or --restconf-port");
            log::info("ready");
            ycontrol::notifyService("READY=1");
        } catch (const std::exception& error) {
            fail(error.what());
        }
    }

    void reload() {
        core_.audit.reopen();
        try {
            core_.bus.reloadKeys();
            tls_.reload();
            log::info("reloaded the keys and reopened the audit log");
        } catch (const model::Error& error) {
            log::error("{}", error.message);
        }
    }

    Task<std::string> requestStop(Outcome outcome) {
        outcome_ = outcome;
        core_.tasks.spawn(stop());
        co_return "";
    }

    /// The open transaction runs to its end. A second signal does not wait for it.
    Task<> stop() {
        if (std::exchange(core_.isStopping, true)) core_.loop.stop();
        log::info("stopping");
        ycontrol::notifyService(outcome_ == Outcome::Restart ? "RELOADING=1" : "STOPPING=1");
        const auto turn = co_await core_.writing.lock();
        // Replies get a moment to leave.
        co_await core_.tasks.sleep(30ms);
        for (const auto& subsystem : std::vector(core_.bus.all()))
            core_.bus.tell(subsystem, ycontrol::ShutdownEvent{});
        core_.loop.stop();
    }

    Passwords passwords_;
    ycontrol::Descriptor folder_;
    Core core_;
    Tls tls_;
    Sessions sessions_;
    std::shared_ptr<void> localAgent_;
    std::vector<Listener> listeners_;
    Outcome outcome_ = Outcome::Stopped;
    std::string failure_;
};

}  // namespace

Outcome serve(const Options& options, Store& store) { return Daemon(options, store).run(); }

}  // namespace backplane::server
