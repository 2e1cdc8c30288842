#include "netlink.hpp"

#include <arpa/inet.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

#include <array>
#include <cstring>
#include <map>
#include <system_error>
#include <utility>

namespace {

struct Buffer {
    alignas(nlmsghdr) std::array<char, 32768> bytes;

    template <class Header>
    std::pair<nlmsghdr&, Header&> start(std::uint16_t type, std::uint16_t flags) {
        auto* message = mnl_nlmsg_put_header(bytes.data());
        message->nlmsg_type = type;
        message->nlmsg_flags = NLM_F_REQUEST | flags;
        return {*message,
                *static_cast<Header*>(mnl_nlmsg_put_extra_header(message, sizeof(Header)))};
    }
};

std::map<int, const nlattr*> attributesOf(const nlmsghdr& message, unsigned headerSize) {
    using Found = std::map<int, const nlattr*>;
    Found found;
    mnl_attr_parse(
        &message, headerSize,
        [](const nlattr* attribute, void* into) {
            static_cast<Found*>(into)->emplace(mnl_attr_get_type(attribute), attribute);
            return MNL_CB_OK;
        },
        &found);
    return found;
}

void check(bool succeeded) {
    if (!succeeded) throw std::system_error(errno, std::generic_category(), "netlink");
}

}  // namespace

void Netlink::open() {
    auto* socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    check(socket != nullptr);
    socket_.reset(socket, mnl_socket_close);
    check(mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) == 0);
    // With this, the kernel dumps one interface's addresses, and not all of the host's.
    int on = 1;
    mnl_socket_setsockopt(socket, NETLINK_GET_STRICT_CHK, &on, sizeof on);
}

void Netlink::request(nlmsghdr& message, std::function<void(const nlmsghdr&)> onReply) {
    // After a failure, the rest of the answer would be taken for the next one's.
    if (!std::exchange(isClean_, false)) open();
    message.nlmsg_seq = ++sequence_;
    check(mnl_socket_sendto(socket_.get(), &message, message.nlmsg_len) >= 0);
    Buffer reply;
    for (int status = MNL_CB_OK; status == MNL_CB_OK;) {
        const auto size =
            mnl_socket_recvfrom(socket_.get(), reply.bytes.data(), reply.bytes.size());
        check(size >= 0);
        status = mnl_cb_run(
            reply.bytes.data(), std::size_t(size), sequence_, 0,
            [](const nlmsghdr* item, void* handler) {
                (*static_cast<decltype(onReply)*>(handler))(*item);
                return MNL_CB_OK;
            },
            &onReply);
        check(status != MNL_CB_ERROR);
    }
    isClean_ = true;
}

std::optional<Link> Netlink::link(const std::string& name) {
    // The kernel would cut a longer name, or one with a colon, down to another interface's.
    const auto index = name.size() < IFNAMSIZ && name.find(':') == std::string::npos
                           ? if_nametoindex(name.c_str())
                           : 0;
    if (index == 0) return std::nullopt;
    Buffer buffer;
    auto [message, header] = buffer.start<ifinfomsg>(RTM_GETLINK, NLM_F_ACK);
    Link found{header.ifi_index = int(index)};
    request(message, [&](const nlmsghdr& reply) {
        const auto flags = static_cast<const ifinfomsg*>(mnl_nlmsg_get_payload(&reply))->ifi_flags;
        found.isUp = (flags & IFF_UP) != 0;
        found.isRunning = (flags & IFF_RUNNING) != 0;
        const auto attributes = attributesOf(reply, sizeof(ifinfomsg));
        found.mtu = mnl_attr_get_u32(attributes.at(IFLA_MTU));
        const auto* counters = attributes.at(IFLA_STATS64);
        std::memcpy(
            &found.counters, mnl_attr_get_payload(counters),
            std::min<std::size_t>(sizeof found.counters, mnl_attr_get_payload_len(counters)));
    });
    return found;
}

void Netlink::setLink(int index, bool isUp, std::optional<std::uint32_t> mtu) {
    Buffer buffer;
    auto [message, header] = buffer.start<ifinfomsg>(RTM_SETLINK, NLM_F_ACK);
    header.ifi_index = index;
    header.ifi_change = IFF_UP;
    header.ifi_flags = isUp ? IFF_UP : 0;
    if (mtu) mnl_attr_put_u32(&message, IFLA_MTU, *mtu);
    request(message);
}

std::map<Address, bool> Netlink::addresses(int index) {
    constexpr int attempts = 100;
    for (int attempt = 1;; ++attempt) {
        try {
            return dumpAddresses(index);
        } catch (const std::system_error& error) {
            // The addresses changed while they were being listed.
            if (error.code().value() != EINTR || attempt == attempts) throw;
        }
    }
}

std::map<Address, bool> Netlink::dumpAddresses(int index) {
    Buffer buffer;
    std::map<Address, bool> found;
    const auto asking = buffer.start<ifaddrmsg>(RTM_GETADDR, NLM_F_DUMP);
    asking.second.ifa_index = std::uint32_t(index);
    request(asking.first, [&](const nlmsghdr& reply) {
        const auto& header = *static_cast<const ifaddrmsg*>(mnl_nlmsg_get_payload(&reply));
        if (int(header.ifa_index) != index || (header.ifa_flags & IFA_F_PERMANENT) == 0) return;
        const auto attributes = attributesOf(reply, sizeof header);
        std::array<char, INET6_ADDRSTRLEN> text{};
        const auto* bytes = attributes.at(attributes.contains(IFA_LOCAL) ? IFA_LOCAL : IFA_ADDRESS);
        if (inet_ntop(header.ifa_family, mnl_attr_get_payload(bytes), text.data(), text.size()) !=
            nullptr)
            found.emplace(Address(text.data(), header.ifa_prefixlen),
                          header.ifa_scope == RT_SCOPE_UNIVERSE);
    });
    return found;
}

void Netlink::setAddress(int index, const Address& address, bool isPresent) {
    Buffer buffer;
    auto [message, header] =
        isPresent ? buffer.start<ifaddrmsg>(RTM_NEWADDR, NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE)
                  : buffer.start<ifaddrmsg>(RTM_DELADDR, NLM_F_ACK);
    const bool isIpv6 = address.first.find(':') != std::string::npos;
    header.ifa_family = isIpv6 ? AF_INET6 : AF_INET;
    header.ifa_prefixlen = std::uint8_t(address.second);
    header.ifa_index = std::uint32_t(index);
    in6_addr bytes{};
    check(inet_pton(header.ifa_family, address.first.c_str(), &bytes) == 1);
    mnl_attr_put(&message, IFA_LOCAL, isIpv6 ? sizeof(in6_addr) : sizeof(in_addr), &bytes);
    request(message);
}
