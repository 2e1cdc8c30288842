#include "backplane/agent.hpp"

#include <deque>

#include "base/log.hpp"
#include "base/text.hpp"
#include "model/loading/compiler.hpp"
#include "subagent/sdk/libraries.hpp"
#include "subagent/sdk/publications.hpp"
#include "subagent/sdk/pulse.hpp"
#include "subagent/sdk/uplink.hpp"
#include "subagent/sdk/writes.hpp"

namespace backplane::sil {
namespace {

using namespace std::chrono_literals;
using ycontrol::Message;
using ycontrol::MessageType;

constexpr std::size_t maxWaitingNotifications = 10'000;
constexpr std::size_t notificationsPerTurn = 256;

ycontrol::SocketOptions socketOptions(const AgentOptions& options) {
    ycontrol::SocketOptions socket{options.heartbeatInterval, options.heartbeatTimeout};
    socket.insecure = options.insecureBus;
    if (options.keyFile.empty() != options.serverKeyFile.empty())
        throw Error("--key and --server-key go together");
    if (!options.keyFile.empty()) socket.keys = ycontrol::KeyPair::load(options.keyFile);
    return socket;
}

}  // namespace

/// The sub-agent's side of the life cycle that docs/reliability.md draws.
class Agent::State final : public Link {
public:
    explicit State(const AgentOptions& options)
        : libraries(options.runpath),
          runpath_(options.runpath),
          uplink_(
              loop, options.id, socketOptions(options),
              options.serverKeyFile.empty() ? "" : ycontrol::loadPublicKey(options.serverKeyFile),
              {[this] { greet(); }, [this](const Message& message) { serve(message); },
               [this] { lose(); }}) {
        addServer(options.endpoint);
        if (!ycontrol::isSubsystemName(options.id)) {
            throw Error(base::inQuotes(options.id) +
                        " is not a subsystem id: up to 64 letters, digits, '-', '_' or '.', "
                        "starting with a letter or '_'");
        }
        for (const auto& spec : options.libraries)
            libraries.add(Library::open(spec, options.runpath));
        for (const auto& spec : options.python)
            libraries.add(Library::openPython(spec, options.runpath));
        yumaSettings_.logsDetails = options.logLevel == "debug";
        host_ = std::make_unique<Host>(loop, *this, options.id, options.scopes);
    }

    void addServer(const std::string& endpoint) { uplink_.servers().add(endpoint); }

    void addYuma(const std::vector<std::string>& specs) {
        libraries.add({"the Yuma code", [this, init = openYuma(specs, runpath_)](Module& module) {
                           init(module, host_->schema()->sources(), yumaSettings_);
                       }});
    }

    void run() {
        log::info("waiting for the server at {}", uplink_.servers().endpoints());
        loop.run();
        host_.reset();
        // Callbacks that libraries posted are destroyed while their code is still loaded.
        loop.discard();
        writes_.clear();
        if (fatal_) throw Error(fatal_->message, nameOf(fatal_->tag));
    }

    Message ask(ycontrol::HookGetRequest request) override {
        const auto id = host_ ? uplink_.send(MessageType::SubsysRequest, std::move(request)) : 0;
        if (auto answer = id != 0 ? uplink_.await(id, timeout_) : std::nullopt)
            return std::move(*answer);
        throw base::Error(ErrorTag::OperationFailed,
                          "the server did not answer a read of its configuration");
    }

    void write(ycontrol::EditRequest request, WriteDone done) override {
        writes_.add(std::move(request), std::move(done));
    }

    void publish(ycontrol::Publish message, const ycontrol::Publication& content,
                 const model::SchemaPtr& schema) override {
        publications_.add(std::move(message), content, schema);
    }

    void notify(ycontrol::Notification notification) override {
        const std::lock_guard lock(outboxMutex_);
        if (outbox_.size() == maxWaitingNotifications) outbox_.pop_front();
        outbox_.push_back(std::move(notification));
        if (outbox_.size() == 1) loop.post([this] { flush(); });
    }

    void requestReplay() override {
        loop.post([this] {
            host_->doubt();
            triggerReplay();
        });
    }

    void requestDifferences() override {
        loop.post([this] { triggerReplay(); });
    }
    void progress(std::size_t done, std::size_t total) override {
        pulse.beatIfDue();
        uplink_.progress(done, total);
    }
    void showLife() override {
        pulse.beatIfDue();
        uplink_.report(0, 0);
    }

    Libraries libraries;
    base::Loop loop;
    Pulse pulse{loop};
    bool skipsRefused = false;

private:
    enum class Stage : std::uint8_t { Connecting, Configuring, Registering, Serving };

    void greet() {
        const auto schema = host_->schema();
        stage_ = Stage::Configuring;
        awaited_ = uplink_.send(MessageType::SubsysRequest, ycontrol::ConfigRequest{},
                                {{.instance = instance_,
                                  .fingerprint = schema ? schema->fingerprint() : "",
                                  .paced = true}});
    }

    void lose() {
        if (std::exchange(stage_, Stage::Connecting) == Stage::Serving)
            log::warning("lost the server; reconnecting");
        awaited_ = 0;
        pause_.cancel();
        host_->linkLost();
        writes_.setOpen(false);
        publications_.setOpen(false);
    }

    /// In any other stage than Serving, one follows the registration anyway.
    void triggerReplay(std::string digest = "") {
        if (stage_ != Stage::Serving) return;
        uplink_.send(MessageType::SubsysEvent, ycontrol::TriggerReplay{},
                     {{instance_, "", host_->canResume(), host_->originOfConfiguration(), false,
                       std::move(digest)}});
    }

    void flush() {
        for (std::size_t sent = 0; stage_ == Stage::Serving; ++sent) {
            const std::lock_guard lock(outboxMutex_);
            if (outbox_.empty()) return;
            auto event = outbox_.front();
            isServerPaced_ ? void(event.keyLeafs = {}) : event.keys.clear();
            if (sent == notificationsPerTurn || uplink_.isBackedUp() ||
                uplink_.send(MessageType::SubsysEvent, std::move(event)) == 0) {
                flushLater_.start(1ms, [this] { flush(); });
                return;
            }
            outbox_.pop_front();
        }
    }

    void configure(const ycontrol::ConfigResponse& config) {
        if (!config.ours)
            throw base::Error(ErrorTag::OperationFailed, "the server did not send its schemas");
        if (!uplink_.servers().accept({config.ours->store, config.ours->epoch})) return;
        stage_ = Stage::Registering;
        awaited_ = 0;
        if (const auto interval = config.ours->progressInterval)
            uplink_.pace(std::chrono::milliseconds(*interval));
        if (config.profile) timeout_ = std::chrono::seconds(config.profile->timeout.value_or(30));
        auto schema = host_->schema();
        if (!schema || !config.ours->modules.implemented.empty()) {
            schema = model::compileSchema(config.ours->modules);
            schema->legacy = model::Legacy::everything();
        }
        const auto interval = config.ours->progressInterval;
        if (skipsRefused && !interval)
            log::warning("this server is too old to show a degraded card, so nothing is skipped");
        host_->setSchema(schema, config.ours->deletes, skipsRefused && interval);
        isServerPaced_ = interval.has_value();
        yumaSettings_.modules = config.modules;
        yumaSettings_.deviations = config.deviations;
        host_->serverStore = config.ours->store;
        libraries.update(*host_, config.ours->loaded);
        auto request = host_->callbacks().request;
        for (auto& bundle : libraries.bundles()) {
            request.loaded.bundles.push_back(bundle.bundles[0]);
            uplink_.send(MessageType::SubsysEvent, std::move(bundle));
        }
        awaited_ = uplink_.send(MessageType::SubsysRequest, std::move(request));
    }

    /// A sub-agent that has never served gives up. One that runs hardware keeps trying.
    void giveUp(const base::Error& error) {
        if (hasServed_) {
            log::error("{}; trying again in 2 s", error.describe());
            uplink_.send(MessageType::BusError, ycontrol::toFailure(error, false));
            // The reason gets a moment to leave.
            pause_.start(100ms, [this] { uplink_.reconnect(2s); });
        } else {
            fatal_ = error;
            loop.stop();
        }
    }

    void handshake(const Message& message) {
        try {
            if (const auto* failure = message.as<ycontrol::Failure>()) {
                throw base::Error(ErrorTag::OperationFailed,
                                  "the server refused this sub-agent: " + failure->message);
            }
            uplink_.serverId = message.serverId;
            if (const auto* config = message.as<ycontrol::ConfigResponse>())
                return configure(*config);
            if (const auto* event = message.as<ycontrol::LoadEvent>())
                return configure(event->config);
            log::info("registered with {}", uplink_.serverId);
            stage_ = Stage::Serving;
            hasServed_ = true;
            triggerReplay(isServerPaced_ ? host_->exactDigest() : "");
            flush();
            writes_.setOpen(true);
            // A server of the first release has no subscribers to tell.
            publications_.setOpen(isServerPaced_);
        } catch (...) {
            giveUp(currentError());
        }
    }

    void serve(const Message& message) {
        if (message.as<ycontrol::ShutdownEvent>() != nullptr) {
            log::info("the server is stopping");
            stage_ = Stage::Connecting;
            uplink_.reconnect(100ms);
        } else if (const auto* failure = message.as<ycontrol::Failure>();
                   failure != nullptr && message.type == MessageType::BusError) {
            log::error("the server reports: {}", failure->message);
            uplink_.reconnect(500ms);
        } else if (message.type == MessageType::ServerResponse) {
            if (!writes_.take(message) && message.id == awaited_) handshake(message);
        } else if (message.as<ycontrol::LoadEvent>() != nullptr) {
            handshake(message);
        } else {
            host_->handle(message.body, [&](ycontrol::Body answer) {
                if (message.type == MessageType::ServerRequest)
                    uplink_.send(MessageType::SubsysResponse, std::move(answer), {}, message.id);
            });
        }
    }

    std::vector<std::string> runpath_;
    std::string instance_ = base::randomToken();
    Uplink uplink_;
    Writes writes_{loop, uplink_};
    Publications publications_{loop, uplink_};
    YumaSettings yumaSettings_;
    bool isServerPaced_ = false;
    Stage stage_ = Stage::Connecting;
    base::Timer flushLater_{loop};
    base::Timer pause_{loop};
    base::Duration timeout_ = 30s;
    std::uint32_t awaited_ = 0;
    bool hasServed_ = false;
    std::optional<base::Error> fatal_;
    std::mutex outboxMutex_;
    std::deque<ycontrol::Notification> outbox_;
    std::unique_ptr<Host> host_;
};

Agent::Agent(AgentOptions options) {
    log::configure(base::printable(options.id), options.logLevel);
    try {
        state_ = std::make_unique<State>(options);
    } catch (const base::Error& error) {
        throw Error(error.message);
    }
}

Agent::~Agent() = default;

void Agent::add(std::string name, std::function<void(Module&)> init) {
    state_->libraries.add({std::move(name), std::move(init)});
}

void Agent::addServer(const std::string& endpoint) {
    try {
        state_->addServer(endpoint);
    } catch (const base::Error& error) {
        throw Error(error.message);
    }
}

void Agent::addYuma(const std::vector<std::string>& libraries) { state_->addYuma(libraries); }
void Agent::skipRefusedInReplays() { state_->skipsRefused = true; }

void Agent::onAlive(double seconds, std::function<void()> report) {
    if (!(seconds > 0) || !report) throw Error("onAlive() needs a time above zero, and a function");
    state_->pulse.start(base::seconds(seconds), std::move(report));
}
void Agent::run() { state_->run(); }
void Agent::stop() { state_->loop.stop(); }

}  // namespace backplane::sil

/// Lets a program that is not linked against the SDK host libraries on a thread of its own.
extern "C" BACKPLANE_API void backplaneHostLibraries(const backplane::sil::AgentOptions& options,
                                                     std::function<void()>& run,
                                                     std::function<void()>& stop) {
    const auto agent = std::make_shared<backplane::sil::Agent>(options);
    run = [agent] { agent->run(); };
    stop = [agent] { agent->stop(); };
}
