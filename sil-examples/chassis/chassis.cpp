// A simulated line card. Its state leafs report what its callbacks have programmed.

#include <unistd.h>

#include <backplane/sil.hpp>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <set>
#include <thread>

using namespace backplane;

namespace {

using Clock = std::chrono::steady_clock;

struct Port {
    bool enabled = true;
    std::uint16_t mtu = 0;
    std::optional<std::string> description;
    Clock::time_point cleared = Clock::now();

    /// Simulated traffic of one octet each microsecond.
    [[nodiscard]] std::uint64_t octets() const {
        return enabled
                   ? std::chrono::duration_cast<std::chrono::microseconds>(Clock::now() - cleared)
                         .count()
                   : 0;
    }
    [[nodiscard]] const char* status() const { return enabled ? "up" : "down"; }
};

struct Fault {
    std::string phase;
    std::string kind;
    std::chrono::seconds hang{};
};

class LineCard {
public:
    explicit LineCard(sil::Module& module) : module_(module) {}

    /// Every callback can meet the armed fault; only the commit phase programs anything.
    sil::EditHandlers handlers(void (LineCard::*program)(const sil::Edit&)) {
        return {
            .validate = [this](const sil::Edit&) { meetFault("validate"); },
            .apply = [this](const sil::Edit&) { meetFault("apply"); },
            .commit =
                [this, program](const sil::Edit& edit) {
                    meetFault("commit");
                    (this->*program)(edit);
                    ++editsCommitted_;
                },
        };
    }

    void programVlan(const sil::Edit& edit) {
        if (edit.deleted()) {
            vlans_.erase(edit.key("id"));
        } else {
            vlans_.insert(edit.key("id"));
        }
    }

    /// Deleting a card calls this alone, so its ports go here.
    void programCard(const sil::Edit& edit) {
        if (edit.deleted()) slots_.erase(edit.key("slot"));
    }

    void programPort(const sil::Edit& edit) {
        auto& ports = slots_[edit.key("slot")];
        if (edit.deleted()) {
            ports.erase(edit.key("name"));
            return;
        }
        const auto update = edit.update();
        const auto [entry, isNew] = ports.try_emplace(edit.key("name"));
        auto& port = entry->second;
        const bool wasEnabled = std::exchange(port.enabled, update.get<bool>("enabled"));
        port.mtu = update.get<std::uint16_t>("mtu");
        port.description = update.find("description");
        if (isNew || wasEnabled == port.enabled) return;
        module_.publish(edit.path() + "/state/oper-status", port.status());
        module_.notify(
            "/example-chassis:port-status-changed",
            {{"slot", edit.key("slot")}, {"port", entry->first}, {"oper-status", port.status()}});
    }

    void readCard(const sil::Get& get) {
        const auto slot = slots_.find(get.key("slot"));
        get.add({{"process-id", getpid()},
                 {"port-count", slot != slots_.end() ? slot->second.size() : 0},
                 {"vlan-count", vlans_.size()},
                 {"edits-committed", editsCommitted_}});
    }

    void readPort(const sil::Get& get) {
        const auto* port = find(get);
        if (port == nullptr) return;
        sil::Json state;
        state["oper-status"] = port->status();
        state["applied-mtu"] = port->mtu;
        state["in-octets"] = port->octets();
        if (port->description) state["applied-description"] = *port->description;
        get.add(state);
    }

    void clearCounters(const sil::Call& call) {
        auto* port = find(call);
        if (port == nullptr) throw sil::Error("the port is not programmed", "data-missing");
        call.reply({{"cleared-octets", port->octets()}});
        port->cleared = Clock::now();
    }

    void injectFault(const sil::Call& call) {
        const auto input = call.input();
        fault_ = {input.get("phase"), input.get("kind"),
                  std::chrono::seconds(input.get<int>("hang-seconds"))};
    }

private:
    Port* find(const sil::Request& request) {
        const auto slot = slots_.find(request.key("slot"));
        if (slot == slots_.end()) return nullptr;
        const auto port = slot->second.find(request.key("name"));
        return port != slot->second.end() ? &port->second : nullptr;
    }

    void meetFault(std::string_view phase) {
        if (fault_.phase != phase) return;
        const auto fault = std::exchange(fault_, {});
        if (fault.kind == "error") throw sil::Error("injected fault");
        if (fault.kind == "crash") std::raise(SIGKILL);
        std::this_thread::sleep_for(fault.hang);
    }

    sil::Module& module_;
    std::map<std::string, std::unordered_map<std::string, Port>> slots_;
    std::set<std::string> vlans_;
    std::uint64_t editsCommitted_ = 0;
    Fault fault_;
};

/// Hot-plug. LINE_CARD=3:48 stands for an inventory chip that says: slot 3, with 48 ports.
void announcePorts(sil::Module& module) {
    const char* inventory = std::getenv("LINE_CARD");
    unsigned slot = 0;
    unsigned count = 0;
    if (inventory == nullptr) return;
    if (std::sscanf(inventory, "%u:%u", &slot, &count) != 2)
        throw sil::Error("LINE_CARD must be SLOT:PORTS");
    const auto card = "/example-chassis:chassis/card[slot='" + std::to_string(slot) + "']";
    // A create leaves a port that is there already as its operator has set it.
    for (unsigned port = 1; port <= count; ++port) {
        module.write(card + "/port[name='eth" + std::to_string(port) + "']", {{"enabled", false}},
                     {"create"});
    }
}

}  // namespace

BACKPLANE_SIL(sil::Module& module) {
    const auto card = std::make_shared<LineCard>(module);
    const std::string chassis = "/example-chassis:chassis";
    module.onEdit(chassis + "/vlan", card->handlers(&LineCard::programVlan));
    module.onEdit(chassis + "/card", card->handlers(&LineCard::programCard));
    module.onEdit(chassis + "/card/port", card->handlers(&LineCard::programPort));
    module.onGet(chassis + "/card/state", [=](const sil::Get& get) { card->readCard(get); });
    module.onGet(chassis + "/card/port/state", [=](const sil::Get& get) { card->readPort(get); });
    module.onReady([&module] { announcePorts(module); });
    module.onAction(chassis + "/card/port/clear-counters",
                    {.invoke = [=](const sil::Call& call) { card->clearCounters(call); }});
    module.onAction(chassis + "/card/inject-fault",
                    {.invoke = [=](const sil::Call& call) { card->injectFault(call); }});
}
