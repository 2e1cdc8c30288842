#include "server/cards/first_config.hpp"

#include "base/log.hpp"
#include "model/edit/settle.hpp"
#include "server/datastore/catalog.hpp"
#include "server/datastore/stored_states.hpp"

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

    /// Passes over the modules that have data.
    void narrow(const model::Node& running) {
        used_.clear();
        model::forEachChild(running, [&](const model::Node& top) {
            if (top.isExplicit()) used_.insert(top.schema().module->name);
        });
        for (const auto& [module, top] : picked_) {
            if (used_.contains(module)) leaveOut(module, "running has data of it");
        }
    }

    void apply(model::ChangeSet& changes) const {
        for (auto [module, top] : picked_) {
            if (used_.contains(module)) continue;
            model::Element config;
            top.next = nullptr;
            config.first = &top;
            model::Editor(changes).apply(config);
        }
        model::settle(changes, 0);
    }

    void mark(Store::Items& items) const {
        for (const auto& [module, top] : picked_) items[Store::seededPrefix + module] = card_;
    }

private:
    void leaveOut(const std::string& module, const std::string& reason) {
        if (!reported_.insert(module).second) return;
        log::warning(
            "the first configuration of {} from {} is left out, as {}; see write() in the SIL "
            "guide",
            module, card_, reason);
    }

    std::string card_;
    model::Document document_;
    std::vector<std::pair<std::string, model::Element>> picked_;
    std::set<std::string> used_;
    std::set<std::string> reported_;
};

/// Leaves the changes as they were.
void requireValidAfter(const Edit& undo, const Offer& offer, const model::Validator& validator,
                       model::ChangeSet& changes) {
    undo.apply(changes, {});
    auto own = changes.part(changes.size());
    try {
        offer.apply(own);
        validator.checkChange(own.tree(), model::Delta::forward(own));
    } catch (base::Error& error) {
        error.message += ", once the pending confirmed commit is undone";
        throw;
    }
    changes.truncate(0);
}

Task<> readUndoOfPending(Store& store, const Locks& locks, Edit& undo) {
    undo = {};
    if (!locks.pendingCommit) co_return;
    auto commits = co_await store.commits(locks.pendingCommit->base + 1, store.lastCommit());
    undo = undoOfConfirmedCommit(std::move(commits), store.get(Store::sparedItem));
}

}  // namespace

Task<> storeFirstConfig(const Datastore& datastore, Store& store, const Locks& locks,
                        Writer& writer, std::string card, std::string offer) {
    Offer offered(card, offer);
    if (!offered.pick(datastore.schema(), store)) co_return;
    Edit undo;
    const Edit edit{[&](model::ChangeSet& changes, const model::EditOptions&) {
        offered.pick(*changes.tree().schema, store);
        offered.narrow(changes.tree().root);
        if (undo.apply)
            requireValidAfter(undo, offered, model::Validator(datastore.skippedLeafrefs), changes);
        offered.apply(changes);
    }};
    Write request{Client::server(), EditRunning{edit, "first configuration from " + card}};
    request.isAlone = true;
    request.prepare = [&] { return readUndoOfPending(store, locks, undo); };
    Journal::Extras extras = [&](Store::Record& record, std::int64_t) {
        offered.mark(record.items);
    };
    co_await writer.write(std::move(request), std::move(extras));
}

}  // namespace backplane::server
