#include "server/cards/first_config.hpp"

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "server/datastore/catalog.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/transaction/proposal.hpp"

namespace backplane::server {
namespace {

class Offer {
public:
    Offer(std::string card, const std::string& text)
        : card_(std::move(card)), document_(model::Document::fromXmlFragment(text)) {}

    /// Picks the modules that no card has offered data for. False if there is none.
    bool pick(const model::Schema& schema, const Store& store) {
        picked_.clear();
        for (const auto& top : document_.root().children()) {
            const auto* module = schema.moduleOf(top);
            if (module == nullptr) continue;
            const auto first = store.get(Store::seededPrefix + module->name);
            if (first && first != card_) leaveOut(module->name, *first + " offered one first");
            if (isServerModule(module->name))
                leaveOut(module->name, "the module is the server's own");
            if (!first && !isServerModule(module->name)) picked_.emplace_back(module->name, top);
        }
        return !picked_.empty();
    }

    /// Those of the picked modules that have data. It reads no other module, and so takes no turn
    /// with writes to one.
    [[nodiscard]] std::set<std::string> withData(const model::Tree& tree) const {
        std::set<std::string> found;
        for (const auto* top : tree.root.schema().children) {
            const auto& module = top->module->name;
            const bool isPicked = std::ranges::count(picked_, module, &Part::first) != 0;
            const auto* node = isPicked && top->isData() ? tree.root.first(*top) : nullptr;
            if (node != nullptr && node->isExplicit()) found.insert(module);
        }
        return found;
    }

    /// Passes over the modules that have data now, or will if the pending commit is undone.
    void narrow(std::set<std::string> now, std::set<std::string> afterUndo) {
        for (const auto& module : afterUndo) leaveOut(module, "running has data of it");
        deferred_ = std::move(now);
        std::erase_if(deferred_, [&](const auto& module) { return afterUndo.contains(module); });
        used_ = std::move(afterUndo);
    }

    [[nodiscard]] bool isSettled() const { return deferred_.empty(); }

    void apply(model::ChangeSet& changes) const {
        for (auto [module, top] : picked_) {
            if (used_.contains(module) || deferred_.contains(module)) continue;
            model::Element config;
            top.next = nullptr;
            config.first = &top;
            model::Editor(changes).apply(config);
        }
        model::settle(changes, 0);
    }

    void mark(Store::Items& items) const {
        for (const auto& [module, top] : picked_) {
            if (!deferred_.contains(module)) items[Store::seededPrefix + module] = card_;
        }
    }

private:
    using Part = std::pair<std::string, model::Element>;  ///< A module and a top-level node of it.

    void leaveOut(const std::string& module, const std::string& reason) {
        if (!reported_.insert(module).second) return;
        log::warning(
            "the first configuration of {} from {} is left out, as {}; see write() in the SIL "
            "guide",
            module, card_, reason);
    }

    std::string card_;
    model::Document document_;
    std::vector<Part> picked_;
    std::set<std::string> deferred_;
    std::set<std::string> used_;
    std::set<std::string> reported_;
};

void requireValidAfterUndo(const Offer& offer, const model::Validator& validator,
                           model::ChangeSet& changes) {
    auto own = changes.part(changes.size());
    try {
        offer.apply(own);
        validator.checkChange(own.tree(), model::Delta::forward(own));
    } catch (base::Error& error) {
        error.message += ", once the pending confirmed commit is undone";
        throw;
    }
}

/// The undo of the confirmed commit that was pending when it was read, if any was.
struct PendingUndo {
    Task<> read(Store& store, const Locks& locks) {
        serial = locks.pendingSerial();
        if (serial.empty()) co_return;
        auto commits =
            co_await store.commits(locks.pendingCommit.value().base + 1, store.lastCommit());
        edit = undoOfConfirmedCommit(std::move(commits), store.get(Store::sparedItem));
    }

    std::string serial;
    Edit edit;
};

}  // namespace

Task<bool> storeFirstConfig(const Datastore& datastore, Store& store, const Locks& locks,
                            Writer& writer, std::string card, std::string offer) {
    Offer offered(card, offer);
    if (!offered.pick(datastore.schema(), store)) co_return true;
    PendingUndo undo;
    const Edit edit{[&](model::ChangeSet& changes, const model::EditOptions&) {
        offered.pick(*changes.tree().schema, store);
        auto now = offered.withData(changes.tree());
        if (!undo.serial.empty()) undo.edit.apply(changes, {});
        offered.narrow(std::move(now), offered.withData(changes.tree()));
        if (!undo.serial.empty())
            requireValidAfterUndo(offered, model::Validator(datastore.skippedLeafrefs), changes);
        changes.truncate(0);
        offered.apply(changes);
    }};
    Write request{Client::server(), EditRunning{edit, "first configuration from " + card}};
    request.prepare = [&] { return undo.read(store, locks); };
    request.precondition = [&](const model::Node&) {
        if (undo.serial != locks.pendingSerial()) throw Again();
    };
    Journal::Extras extras = [&](Store::Record& record, std::int64_t) {
        offered.mark(record.items);
    };
    co_await writer.write(std::move(request), std::move(extras));
    co_return offered.isSettled();
}

}  // namespace backplane::server
