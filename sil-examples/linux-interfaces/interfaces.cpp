// ietf-interfaces (2018) and ietf-ip on Linux. Only interfaces in the configuration are touched.

#include <backplane/sil.hpp>
#include <bit>
#include <map>
#include <set>
#include <sstream>

#include "netlink.hpp"

using namespace backplane;

namespace {

int prefixLength(const sil::Data& address) {
    if (const auto length = address.find<int>("prefix-length")) return *length;
    std::istringstream netmask(address.get("netmask"));
    int length = 0;
    for (std::string part; std::getline(netmask, part, '.');)
        length += std::popcount(std::stoul(part));
    return length;
}

std::set<Address> addressesIn(const sil::Data& interface) {
    std::set<Address> wanted;
    for (const std::string family : {"ietf-ip:ipv4", "ietf-ip:ipv6"}) {
        if (interface.find<bool>(family + "/enabled") == false) continue;
        for (const auto& address : interface.all(family + "/address"))
            wanted.emplace(address.get("ip"), prefixLength(address));
    }
    return wanted;
}

class Interfaces {
public:
    void validate(const sil::Edit& edit) {
        if (!edit.deleted() && !netlink_.link(edit.key("name")))
            throw sil::InvalidValue("this host has no interface " + edit.key("name"));
    }

    /// Makes the interface as `update` says, whatever it was. That also serves for undo and replay.
    void commit(const sil::Edit& edit) {
        const auto name = edit.key("name");
        const auto link = netlink_.link(name);
        if (link) {
            firstMtu_.try_emplace(name, link->mtu);
            try {
                program(*link, edit.current(), edit.update(), firstMtu_.at(name));
            } catch (const std::exception&) {
                // The SDK undoes earlier edits; a callback that fails half way must undo itself.
                if (edit.current())
                    program(*link, edit.update(), edit.current(), firstMtu_.at(name));
                throw;
            }
        }
        if (edit.deleted()) firstMtu_.erase(name);
    }

    void read(const sil::Get& get) {
        const auto only = get.findKey("name");
        for (const auto& entry : firstMtu_) {
            const auto link =
                only && only != entry.first ? std::nullopt : netlink_.link(entry.first);
            if (!link) continue;
            const auto& counters = link->counters;
            get.add({{"name", entry.first},
                     {"if-index", link->index},
                     {"admin-status", link->isUp ? "up" : "down"},
                     {"oper-status", link->isRunning ? "up" : "down"},
                     {"statistics",
                      {{"in-octets", counters.rx_bytes},
                       {"out-octets", counters.tx_bytes},
                       {"in-errors", std::uint32_t(counters.rx_errors)},
                       {"out-errors", std::uint32_t(counters.tx_errors)}}}});
        }
    }

private:
    /// Without `config`, the interface goes down and loses its addresses. A link-local address may
    /// be the kernel's own, so it goes only if `earlier` had it.
    void program(const Link& link, const sil::Data& earlier, const sil::Data& config,
                 std::uint32_t firstMtu) {
        const auto mtu =
            config.find<std::uint32_t>("ietf-ip:ipv4/mtu")
                .value_or(config.find<std::uint32_t>("ietf-ip:ipv6/mtu").value_or(firstMtu));
        netlink_.setLink(link.index, config && config.get<bool>("enabled"), mtu);
        const auto wanted = addressesIn(config);
        // Deleting a primary address takes its secondaries along, so each round looks again.
        const auto ours = addressesIn(earlier);
        for (const auto& [address, isGlobal] : netlink_.addresses(link.index)) {
            if ((isGlobal || ours.contains(address)) && !wanted.contains(address) &&
                netlink_.addresses(link.index).contains(address))
                netlink_.setAddress(link.index, address, false);
        }
        for (const auto& address : wanted) netlink_.setAddress(link.index, address, true);
    }

    Netlink netlink_;
    std::map<std::string, std::uint32_t>
        firstMtu_;  ///< For each configured interface, as it was found.
};

}  // namespace

BACKPLANE_SIL(sil::Module& module) {
    const auto host = std::make_shared<Interfaces>();
    const std::string path = "/ietf-interfaces:interfaces/interface";
    module.onEdit(path, {.validate = [=](const sil::Edit& edit) { host->validate(edit); },
                         .commit = [=](const sil::Edit& edit) { host->commit(edit); }});
    module.onGet(path, [=](const sil::Get& get) { host->read(get); });
}
