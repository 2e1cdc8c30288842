#pragma once

#include <linux/if_link.h>

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

struct mnl_socket;
struct nlmsghdr;

struct Link {
    int index = 0;
    bool isUp = false;
    bool isRunning = false;
    std::uint32_t mtu = 0;
    rtnl_link_stats64 counters{};
};

/// An IPv4 or IPv6 address in canonical form, and its prefix length.
using Address = std::pair<std::string, int>;

/// The kernel's routing netlink, one request at a time. Failures throw std::system_error.
class Netlink {
public:
    [[nodiscard]] std::optional<Link> link(const std::string& name);
    void setLink(int index, bool isUp, std::optional<std::uint32_t> mtu);
    /// The permanent ones, with true for those of global scope. The kernel makes none of those.
    [[nodiscard]] std::map<Address, bool> addresses(int index);
    void setAddress(int index, const Address& address, bool isPresent);

private:
    void open();
    [[nodiscard]] std::map<Address, bool> dumpAddresses(int index);
    void request(nlmsghdr& message, std::function<void(const nlmsghdr&)> onReply = {});

    std::shared_ptr<mnl_socket> socket_;
    std::uint32_t sequence_ = 0;
    bool isClean_ = false;
};
