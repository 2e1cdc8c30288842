#include "server/datastore/list_order.hpp"

#include <algorithm>
#include <map>
#include <unordered_map>

#include "model/tree/path.hpp"

namespace backplane::server {
namespace {

using Role = ListOrder::Role;

std::string keyOfEntry(const model::Node& entry) {
    return entry.schema().isTerminal() ? std::string(entry.value()) : model::keyPredicates(entry);
}

void collectOrders(const model::Delta& change, std::vector<ListOrder>& orders) {
    std::unordered_map<const model::Node*, Role> placed;
    std::map<unsigned, const model::SchemaNode*> lists;
    for (const auto& child : change.children) {
        base::breathe();
        collectOrders(child, orders);
        if (!child.schema().userOrdered || child.after == nullptr ||
            (child.before != nullptr && !child.moved))
            continue;
        placed[child.after] = child.before == nullptr ? Role::Created : Role::Moved;
        if (!child.tail) lists[child.schema().id] = &child.schema();
    }
    for (const auto& [id, list] : lists) {
        auto& order = orders.emplace_back(ListOrder{model::pathOf(*change.after, *list), {}});
        for (const auto& entry : change.after->all(*list)) {
            base::breathe();
            const auto found = placed.find(&entry);
            order.entries.push_back(
                {keyOfEntry(entry), found != placed.end() ? found->second : Role::Kept});
        }
    }
}

/// An entry of the recorded order that is still there.
struct Survivor {
    model::Node* node;
    std::size_t position;  ///< In the list as it is now.
    bool isPlaced;
    bool isAtEnd = false;  ///< No entry of running followed it.
};

std::vector<Survivor> survivorsOf(const ListOrder& order, const model::Tree& tree, bool withMoves) {
    model::Path path;
    try {
        path = model::Path::parse(*tree.schema, order.path);
    } catch (const base::Error&) {
        return {};  // The list's module is gone.
    }
    const auto* parent = path.parent().find(tree.root);
    if (parent == nullptr) return {};
    std::unordered_map<std::string, Survivor> present;
    for (auto& entry : parent->all(*path.target())) {
        base::breathe();
        present.emplace(keyOfEntry(entry), Survivor{&entry, present.size(), false});
    }
    const auto isPlaced = [&](const ListOrder::Entry& entry) {
        return entry.role == Role::Created || (entry.role == Role::Moved && withMoves);
    };
    const auto end =
        std::find_if_not(order.entries.rbegin(), order.entries.rend(), isPlaced).base();
    std::vector<Survivor> survivors;
    for (auto entry = order.entries.begin(); entry != order.entries.end(); ++entry) {
        if (const auto found = present.find(entry->key); found != present.end())
            survivors.push_back(
                {found->second.node, found->second.position, isPlaced(*entry), entry >= end});
    }
    return survivors;
}

}  // namespace

std::vector<ListOrder> ordersIn(const model::Delta& change) {
    std::vector<ListOrder> orders;
    collectOrders(change, orders);
    return orders;
}

bool restoreOrder(const ListOrder& order, model::ChangeSet& changes, bool withMoves) {
    const auto survivors = survivorsOf(order, changes.tree(), withMoves);
    // For each entry: of the kept ones that followed it, the one that now comes first.
    std::vector<const Survivor*> limits(survivors.size());
    const Survivor* limit = nullptr;
    for (auto i = survivors.size(); i-- > 0;) {
        limits[i] = limit;
        if (!survivors[i].isPlaced && (limit == nullptr || survivors[i].position < limit->position))
            limit = &survivors[i];
    }
    bool fits = true;
    const Survivor* last = nullptr;  // Of the kept entries so far, the one that now comes last.
    const model::Node* anchor = nullptr;
    for (std::size_t i = 0; i < survivors.size() && !survivors[i].isAtEnd; ++i) {
        base::breathe();
        const auto& entry = survivors[i];
        auto& node = *entry.node;
        if (!entry.isPlaced) {
            if (last == nullptr || entry.position > last->position) anchor = (last = &entry)->node;
        } else if (limits[i] != nullptr && last != nullptr &&
                   limits[i]->position < last->position) {
            fits = false;
            changes.move(node, limits[i]->node);
        } else {
            changes.move(node,
                         anchor != nullptr ? anchor->next() : node.parent()->first(node.schema()));
            anchor = &node;
        }
    }
    return fits;
}

}  // namespace backplane::server
