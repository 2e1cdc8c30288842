#pragma once

#include "base/framing.hpp"
#include "server/push/subscriptions.hpp"
#include "server/runtime/runtime.hpp"
#include "server/runtime/stream.hpp"
#include "server/service/builtins.hpp"
#include "server/service/service.hpp"
#include "server/service/session_service.hpp"

namespace backplane::server {

using model::netconfNs;

class Sessions;

/// The counters of RFC 6022, for one session or for all.
struct Counters {
    std::uint32_t inRpcs = 0;
    std::uint32_t inBadRpcs = 0;
    std::uint32_t outRpcErrors = 0;
    std::uint32_t outNotifications = 0;
};

/// One NETCONF session. It handles one request at a time, and reads no more until the client has
/// taken the reply.
class Session : public std::enable_shared_from_this<Session> {
public:
    /// What set-my-session changes.
    struct Settings {
        unsigned indent = 0;
        unsigned lineSize = 72;
        std::string withDefaults = "explicit";
    };

    Session(Sessions& owner, Socket socket, Client who, std::string transportIdentity);

    void start();
    /// Releases what it holds at once. `reason` is a termination-reason of RFC 6470.
    void end(const std::string& reason, std::uint32_t killedBy = 0);
    void notify(base::Time time, const model::Node& root, const model::PrintOptions& options);
    /// For the subscriptions of RFC 8640.
    [[nodiscard]] push::Outlet outlet();
    /// Sends a part of a long reply, and ends when the client has taken it.
    Task<> sendPart(std::string part);

    Sessions& sessions;
    Client client;
    const SessionId id;
    const std::string transport;
    const base::Time loginTime = base::now();
    Counters counters;
    Settings settings;
    bool takesMarks = false;  ///< Its hello said so.
    std::shared_ptr<void> subscription;
    std::string replyAttributes;  ///< Of the reply to the current request.
    /// Runs once the reply to the current request is queued.
    std::function<void()> afterReply;

private:
    [[nodiscard]] std::size_t unreadNotifications() const;
    void sendNotification(std::string text);
    void pump();
    void takeHello(const std::string& text);
    static Task<> handle(std::shared_ptr<Session> self, std::string text);
    void send(std::vector<std::string> parts);
    void sendChunk(std::vector<std::string> parts);
    void endReply(const std::string& attributes, std::string body);
    std::string errorsXml(std::vector<base::Error> errors);
    void count(std::uint32_t Counters::*counter);

    Stream stream_;
    base::Deframer deframer_;
    base::Timer timer_;
    bool hasHello_ = false;
    bool isChunked_ = false;
    bool isBusy_ = false;
    bool isPumping_ = false;
    std::size_t replyBytes_ = 0;  ///< Of the reply that the client has yet to take.
    bool isInReply_ = false;      ///< A part of the current reply has been sent.
    bool isStalled_ = false;      ///< The client has stopped reading that reply.
    std::optional<Future<>> partTaken_;
    std::vector<std::string> heldBack_;  ///< Notifications that wait for the end of that reply.
    std::size_t heldBytes_ = 0;
};

/// All NETCONF sessions, whatever their transport.
class Sessions {
public:
    Sessions(Runtime& shared, const Options& flags, Service& served, SessionService& held,
             push::Subscriptions& pushed);
    Sessions(const Sessions&) = delete;
    Sessions& operator=(const Sessions&) = delete;
    ~Sessions();

    /// `transport` is an identity, as module:name.
    void open(Socket socket, const std::string& user, const std::string& address,
              const std::string& transport);
    /// Keeps a session that has ended until its last output is taken.
    void retire(std::uint32_t id);
    void forget(std::uint32_t id) { leaving_.erase(id); }
    /// Follows a change of the modules, and tells subscribers.
    void renewCapabilities(const Client& cause);

    Runtime& runtime;
    const Options& options;
    Service& service;
    SessionService& sessionService;
    push::Subscriptions& subscriptions;
    std::map<std::uint32_t, std::shared_ptr<Session>> live;
    std::vector<std::string> capabilities;
    const base::Time startTime = base::now();
    Counters counters;
    std::uint32_t badHellos = 0;
    std::uint32_t dropped = 0;

private:
    std::map<std::uint32_t, std::shared_ptr<Session>> leaving_;
    std::uint32_t lastId_ = 0;
};

/// Adds /netconf-state and /netconf, and keeps the capabilities up to date.
void provideMonitoring(Builtins& builtins, Sessions& sessions);
[[nodiscard]] std::vector<std::string> capabilitiesOf(const Options& options,
                                                      const model::Schema& schema);

}  // namespace backplane::server
