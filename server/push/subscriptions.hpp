#pragma once

#include "server/push/receiver.hpp"

namespace backplane::server::push {

/// The dynamic subscriptions of RFC 8639 and 8641: their operations, and their state.
class Subscriptions {
public:
    Subscriptions(telemetry::Telemetry& telemetry, Builtins& builtins);
    Subscriptions(const Subscriptions&) = delete;
    Subscriptions& operator=(const Subscriptions&) = delete;
    ~Subscriptions() { telemetry_.runtime.tasks.clear(); }

    /// A subscription belongs to its NETCONF session, or over RESTCONF to its user.
    [[nodiscard]] bool has(std::uint64_t id, const Client& client) const;
    [[nodiscard]] bool hasAnyOf(const Client& client) const;
    void endAllOf(const Client& client);
    /// These two are for one that has() has found. It ends when the result of open() goes.
    [[nodiscard]] bool isOpen(std::uint64_t id) const { return all_.at(id)->isOpen(); }
    [[nodiscard]] std::shared_ptr<void> open(std::uint64_t id, Outlet outlet);

    /// For a client with a session. It may throw.
    std::function<Outlet(const Client&)> outletOf;

private:
    using ReceiverPtr = std::shared_ptr<Receiver>;

    Task<std::string> establish(const Client& client, const model::Node& input);
    Task<std::string> modify(const Client& client, const model::Node& input);
    Task<std::string> resync(const Client& client, const model::Node& input);
    Task<std::string> remove(const Client& client, const model::Node& input);

    /// Throws no-such-subscription. With no client, it may be anybody's.
    [[nodiscard]] ReceiverPtr named(const model::Node& input, const Client* client) const;
    void afterReply(const Client& client, base::Callback next) const;
    /// Reads the filter that the terms name, and checks them.
    Task<> complete(Terms& terms, Client client);
    Task<> followFilters();

    telemetry::Telemetry& telemetry_;
    std::map<std::uint64_t, ReceiverPtr> all_;
    std::uint32_t count_ = 0;
};

}  // namespace backplane::server::push
