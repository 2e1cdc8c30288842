#pragma once

#include "server/push/terms.hpp"
#include "server/telemetry/telemetry.hpp"

namespace backplane::server::push {

constexpr std::string_view urlFolder = "/restconf/subscriptions/";

/// Where a subscription's notifications go.
struct Outlet {
    std::function<void(std::string notification)> send;
    std::function<std::size_t()> backlog;
    std::function<void()> end;
    /// Runs something once the reply to the current request is on its way.
    std::function<void(base::Callback)> afterReply = [](const base::Callback& next) { next(); };
    bool takesMarks = false;
};

/// One subscription, from its terms to its notifications.
class Receiver : public std::enable_shared_from_this<Receiver> {
public:
    /// `forget` is called when it has ended.
    Receiver(telemetry::Telemetry& telemetry, std::uint32_t number, Client owner, Terms given,
             std::function<void()> forget);

    /// Starts to send under the current terms. Until then, nothing has been.
    void start(Outlet outlet);
    /// Goes on under other terms.
    void change(Terms next, bool isAnnounced);
    void resync();
    /// `reason` is an identity, as module:name.
    void terminate(const std::string& reason);
    void end();

    [[nodiscard]] bool isOpen() const { return outlet_.has_value(); }
    /// The element with its URL, for a client of RESTCONF.
    [[nodiscard]] std::string uriXml() const;
    /// Its entry in /subscriptions, as that client may see it.
    [[nodiscard]] std::string xmlFor(const Client& reader) const;

    const std::uint32_t id;
    const Client client;
    Terms terms;

private:
    void stopInTime();
    void begin(std::optional<base::Time> replayStart);
    void takeEvent(base::Time time, const model::Node& root, const model::PrintOptions& options);
    static Task<> takeUpdate(std::shared_ptr<Receiver> self, unsigned round,
                             const telemetry::Update& update);
    void announce(std::string_view name, const std::string& content);
    void suspend(const std::string& reason);
    void resume();
    void resumeWhenDrained();
    [[nodiscard]] std::size_t backlog() const { return outlet_ ? outlet_->backlog() : 0; }
    [[nodiscard]] std::size_t halfQueue() const { return telemetry_.options.maxSessionQueue / 2; }

    telemetry::Telemetry& telemetry_;
    std::shared_ptr<void> place_;
    std::function<void()> forget_;
    std::optional<Outlet> outlet_;
    std::shared_ptr<void> events_;
    std::unique_ptr<telemetry::Watching> watching_;
    base::Timer stop_;
    base::Timer drain_;
    unsigned round_ = 0;  ///< Rises with each watch, so that an earlier one sends no more.
    std::uint32_t patchId_ = 0;
    std::uint64_t sent_ = 0;
    bool isSuspended_ = false;
    bool hasMissed_ =
        false;  ///< Changes have gone unsent, and no whole update may make up for them.
    bool isResyncDue_ = false;
};

}  // namespace backplane::server::push
