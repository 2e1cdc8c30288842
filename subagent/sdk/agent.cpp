#include "backplane/agent.hpp"

#include <deque>

#include "base/log.hpp"
#include "base/text.hpp"
#include "model/loading/compiler.hpp"
#include "subagent/sdk/libraries.hpp"
#include "ycontrol/wire/sockets.hpp"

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

/// The conversation with the server: config-request, register-request, trigger-replay, then
/// service.
class Agent::State final : public Link {
public:
    explicit State(const AgentOptions& options)
        : libraries(options.runpath),
          endpoint_(options.endpoint),
          dealer_(
              loop, options.endpoint, socketOptions(options),
              options.serverKeyFile.empty() ? "" : ycontrol::loadPublicKey(options.serverKeyFile),
              {[this] { greet(); }, [this](std::string_view frame) { receive(frame); },
               [this] { lose(); }}) {
        if (!ycontrol::isSubsystemName(options.id)) {
            throw Error(base::inQuotes(options.id) +
                        " is not a subsystem id: up to 64 letters, digits, '-', '_' or '.', "
                        "starting with a letter or '_'");
        }
        for (const auto& spec : options.libraries)
            libraries.add(Library::open(spec, options.runpath));
        for (const auto& spec : options.python)
            libraries.add(Library::openPython(spec, options.runpath));
        host_ = std::make_unique<Host>(loop, *this, options.id, options.scopes);
    }

    void run() {
        log::info("waiting for the server at {}", endpoint_);
        loop.run();
        host_.reset();
        // Callbacks that libraries posted are destroyed while their code is still loaded.
        loop.discard();
        if (fatal_) throw Error(fatal_->message, fatal_->tag);
    }

    Message ask(ycontrol::HookGetRequest request) override {
        const auto id = host_ ? send(MessageType::SubsysRequest, std::move(request)) : 0;
        const auto deadline = base::Clock::now() + timeout_;
        while (const auto frame =
                   id != 0 ? dealer_.receive(deadline - base::Clock::now()) : std::nullopt) {
            Message message;
            decode(*frame, message);
            if (message.type == MessageType::ServerResponse && message.id == id) return message;
            deferred_.push_back(std::move(message));
            loop.post([this] { serveDeferred(); });
        }
        throw base::Error("operation-failed",
                          "the server did not answer a read of its configuration");
    }

    void notify(ycontrol::Notification notification) override {
        const std::lock_guard lock(outboxMutex_);
        if (outbox_.size() == maxWaitingNotifications) outbox_.pop_front();
        outbox_.push_back(std::move(notification));
        if (outbox_.size() == 1) loop.post([this] { flush(); });
    }

    void requestReplay() override {
        loop.post([this] {
            wantsFullReplay_ = true;
            if (isRegistered_) triggerReplay();
        });
    }

    Libraries libraries;
    base::Loop loop;

private:
    /// Returns the message's id, or 0 if it could not be sent.
    std::uint32_t send(MessageType type, ycontrol::Body body,
                       std::optional<Message::Sender> sender = {}, std::uint32_t id = 0) {
        if (id == 0) id = lastId_ = lastId_ % UINT32_MAX + 1;
        return dealer_.send(ycontrol::encode(
                   {id, type, serverId_, host_->id, std::move(body), std::move(sender)}))
                   ? id
                   : 0;
    }

    void greet() {
        const auto schema = host_->schema();
        awaited_ = send(MessageType::SubsysRequest, ycontrol::ConfigRequest{},
                        {{instance_, schema ? schema->fingerprint() : ""}});
    }

    void lose() {
        if (std::exchange(isRegistered_, false)) log::warning("lost the server; reconnecting");
        awaited_ = 0;
        deferred_.clear();
        host_->linkLost();
    }

    void triggerReplay() {
        const bool resume = !std::exchange(wantsFullReplay_, false) && host_->canResume();
        send(MessageType::SubsysEvent, ycontrol::TriggerReplay{},
             {{instance_, "", resume, host_->originOfConfiguration()}});
    }

    void flush() {
        for (std::size_t sent = 0; isRegistered_; ++sent) {
            const std::lock_guard lock(outboxMutex_);
            if (outbox_.empty()) return;
            if (sent == notificationsPerTurn ||
                send(MessageType::SubsysEvent, outbox_.front()) == 0) {
                flushLater_.start(1ms, [this] { flush(); });
                return;
            }
            outbox_.pop_front();
        }
    }

    void configure(const ycontrol::ConfigResponse& config) {
        if (!config.ours)
            throw base::Error("operation-failed", "the server did not send its schemas");
        if (config.profile) timeout_ = std::chrono::seconds(config.profile->timeout.value_or(30));
        auto schema = host_->schema();
        if (!schema || !config.ours->modules.implemented.empty())
            schema = model::compileSchema(config.ours->modules);
        host_->setSchema(schema, config.ours->reverseDeletes);
        host_->serverStore = config.ours->store;
        libraries.update(*host_, config.ours->loaded);
        auto request = host_->callbacks().request;
        for (auto& bundle : libraries.bundles()) {
            request.loaded.bundles.push_back(bundle.bundles[0]);
            send(MessageType::SubsysEvent, std::move(bundle));
        }
        awaited_ = send(MessageType::SubsysRequest, std::move(request));
    }

    /// A sub-agent that has never served gives up. One that runs hardware keeps trying.
    void giveUp(const base::Error& error) {
        if (hasServed_) {
            log::error("{}; trying again in 2 s", error.describe());
            dealer_.reconnect(2s);
        } else {
            fatal_ = error;
            loop.stop();
        }
    }

    void handshake(const Message& message) {
        try {
            if (const auto* failure = message.as<ycontrol::Failure>()) {
                throw base::Error("operation-failed",
                                  "the server refused this sub-agent: " + failure->message);
            }
            serverId_ = message.serverId;
            if (const auto* config = message.as<ycontrol::ConfigResponse>())
                return configure(*config);
            if (const auto* event = message.as<ycontrol::LoadEvent>())
                return configure(event->config);
            log::info("registered with {}", serverId_);
            isRegistered_ = hasServed_ = true;
            triggerReplay();
            flush();
        } catch (...) {
            giveUp(currentError());
        }
    }

    void receive(std::string_view frame) {
        Message message;
        try {
            decode(frame, message);
        } catch (const base::Error& error) {
            log::error("a message from the server is malformed: {}", error.describe());
            dealer_.reconnect(1s);
            return;
        }
        deferred_.push_back(std::move(message));
        serveDeferred();
    }

    void serveDeferred() {
        while (!deferred_.empty()) {
            const auto message = std::move(deferred_.front());
            deferred_.pop_front();
            serve(message);
        }
    }

    void serve(const Message& message) {
        if (message.as<ycontrol::ShutdownEvent>() != nullptr) {
            log::info("the server is stopping");
            isRegistered_ = false;
            dealer_.reconnect(100ms);
        } else if (const auto* failure = message.as<ycontrol::Failure>();
                   failure != nullptr && message.type == MessageType::BusError) {
            log::error("the server reports: {}", failure->message);
            dealer_.reconnect(500ms);
        } else if (message.type == MessageType::ServerResponse) {
            if (message.id == awaited_) handshake(message);
        } else if (message.as<ycontrol::LoadEvent>() != nullptr) {
            handshake(message);
        } else {
            host_->handle(message.body, [&](ycontrol::Body answer) {
                if (message.type == MessageType::ServerRequest)
                    send(MessageType::SubsysResponse, std::move(answer), {}, message.id);
            });
        }
    }

    std::string endpoint_;
    std::string instance_ = base::randomToken();
    std::string serverId_;
    ycontrol::Dealer dealer_;
    base::Timer flushLater_{loop};
    base::Duration timeout_ = 30s;
    std::uint32_t lastId_ = 0;
    std::uint32_t awaited_ = 0;
    bool isRegistered_ = false;
    bool hasServed_ = false;
    bool wantsFullReplay_ = false;
    std::optional<base::Error> fatal_;
    std::deque<Message> deferred_;  ///< What arrived while a callback waited for the server.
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
