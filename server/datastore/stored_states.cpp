#include "server/datastore/stored_states.hpp"

#include <algorithm>

namespace backplane::server {

TreePtr startupTree(Store& store, const model::Tree& running) {
    const auto stored = store.get(Store::startupItem);
    return treeFromText(running.schema, stored ? *stored : configText(running));
}

std::set<const model::SchemaNode*> storedSkippedLeafrefs(Store& store,
                                                         const model::Schema& schema) {
    return skippedLeafrefsIn(store.exists() ? store.get(skippedLeafrefsItem).value_or("") : "",
                             schema);
}

std::set<const model::SchemaNode*> skippedLeafrefsIn(std::string_view item,
                                                     const model::Schema& schema) {
    std::set<const model::SchemaNode*> leafs;
    const auto paths = base::split(item, '\n');
    for (const auto* node :
         paths.empty() ? std::span<const model::SchemaNode* const>() : std::span(schema.nodes())) {
        if (!node->types.empty() && std::ranges::count(paths, node->path()) != 0)
            leafs.insert(node);
    }
    return leafs;
}

Edit editTo(std::string_view config) {
    return {[config](model::ChangeSet& changes, const model::EditOptions&) {
        model::Editor(changes, {true})
            .apply(model::Document::fromXmlFragment(config).root(), model::EditOperation::Replace);
        model::settle(changes, 0, {}, sparesAll);
    }};
}

Edit editBackTo(Store& store, std::int64_t id) {
    return {[&store, id](model::ChangeSet& changes, const model::EditOptions&) {
        for (auto later = store.lastCommit(); later > id; --later)
            applyStored(changes, store.commit(later).undo);
    }};
}

}  // namespace backplane::server
