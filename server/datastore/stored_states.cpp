#include "server/datastore/stored_states.hpp"

namespace backplane::server {

TreePtr startupTree(Store& store, const model::Tree& running) {
    const auto stored = store.get(startupItem);
    return treeFromText(running.schema, stored ? *stored : configText(running));
}

Edit editBackTo(Store& store, std::int64_t id) {
    return {[&store, id](model::ChangeSet& changes, const model::EditOptions&) {
        for (auto later = store.lastCommit(); later > id; --later)
            applyStored(changes, store.commit(later).undo);
    }};
}

}  // namespace backplane::server
