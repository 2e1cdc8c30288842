#include "subagent/yuma/running.hpp"

#include <algorithm>

#include "subagent/yuma/values.hpp"
#include "subagent/yuma/world.hpp"

namespace backplane::yuma {
namespace {

using Kind = Change::Kind;
using Where = sil::Position::Where;

std::vector<val_value_t*> instancesOf(const val_value_t& parent, const obj_template_t* object) {
    auto found = childrenOf(parent);
    std::erase_if(found, [&](const val_value_t* child) { return child->obj != object; });
    return found;
}

bool isSame(const val_value_t* one, const val_value_t* other) {
    return one->btyp == other->btyp &&
           (typ_has_children(one->btyp) != 0 ? val_compare(one, other) == 0
                                             : leafText(*one) == leafText(*other));
}

/// `front` is a node of the queue, or its head.
void linkAfter(val_value_t* node, void* front) {
    auto& queue = node->parent->v.childQ;
    if (front != &queue) return dlq_insertAfter(node, front);
    dlq_empty(&queue) != 0 ? dlq_enque(node, &queue)
                           : dlq_insertAhead(node, dlq_firstEntry(&queue));
}

void* frontOf(val_value_t* node) {
    void* front = dlq_prevEntry(node);
    return front != nullptr ? front : &node->parent->v.childQ;
}

/// The entries of a list stand together.
void link(val_value_t* node, Where where, val_value_t* anchor) {
    auto& queue = node->parent->v.childQ;
    auto* last = reinterpret_cast<val_value_t*>(dlq_lastEntry(&queue));
    while (anchor == nullptr && last != nullptr && last->obj != node->obj)
        last = reinterpret_cast<val_value_t*>(dlq_prevEntry(last));
    if (anchor != nullptr) return linkAfter(node, anchor);
    if (last == nullptr) return dlq_enque(node, &queue);
    linkAfter(node,
              where == Where::First ? frontOf(instancesOf(*node->parent, node->obj)[0]) : last);
}

}  // namespace

val_value_t* Running::child(val_value_t& parent, obj_template_t* object, const Keys& keys) {
    const auto found = index_.find({&parent, object, keys});
    // A library may take its own nodes away again.
    if (found != index_.end() && (!holders_.contains(found->second) ||
                                  std::ranges::count(childrenOf(parent), found->second) != 0))
        return found->second;
    // A library may have made it.
    const auto made = keys.empty() ? instancesOf(parent, object) : std::vector<val_value_t*>();
    return !made.empty() && val_is_virtual(made[0]) == 0 ? made[0] : nullptr;
}

val_value_t* Running::walk(std::string_view path, std::span<const sil::Key>& keys, bool adds) {
    auto* node = world().running;
    for (std::string module; node != nullptr && !path.empty();) {
        std::string name(path.substr(1, path.find('/', 1) - 1));
        path.remove_prefix(name.size() + 1);
        if (const auto colon = name.find(':'); colon != std::string::npos) {
            module = name.substr(0, colon);
            name.erase(0, colon + 1);
        }
        auto* object = objectOf(node->obj, module, name);
        const std::size_t count = object != nullptr ? obj_key_count(object) : 0;
        if (object == nullptr || keys.size() < count) return nullptr;
        Keys own;
        for (const auto& key : keys.first(count)) own.push_back(key.value);
        keys = keys.subspan(count);
        auto* found = child(*node, object, own);
        if (found == nullptr && adds && count == 0) {
            found = add(*node, emptyValue(object), {kind_, nullptr, nullptr});
            index_[names_[found] = {node, object, {}}] = found;
        }
        node = found;
    }
    return node;
}

val_value_t* Running::find(const std::string& path, const std::vector<sil::Key>& keys) {
    std::span<const sil::Key> rest = keys;
    auto* node = walk(path, rest, false);
    return node != nullptr && (isMade_ || !isNew(node)) ? node : nullptr;
}

bool Running::isNew(const val_value_t* node) const {
    return node != nullptr && (new_.contains(node) || isNew(node->parent));
}

val_value_t* Running::add(val_value_t& parent, Value value, const Change& how) {
    auto* node = value.release();
    node->parent = &parent;
    if (isNew(&parent)) {
        link(node, how.where, how.anchor);
    } else {
        new_.insert(changes.emplace_back(how).after = node);
    }
    return node;
}

void Running::remove(val_value_t& node) {
    if (!holders_.contains(&node)) return changes.push_back({Kind::Edit, &node, nullptr});
    for (auto* inner : childrenOf(node)) {
        if (obj_is_config(inner->obj) != 0 && val_is_virtual(inner) == 0 &&
            obj_is_key(inner->obj) == 0)
            remove(*inner);
    }
}

void Running::planLeafs(val_value_t& parent, obj_template_t* object,
                        const std::vector<sil::Data>& wanted) {
    std::vector<Value> values;
    values.reserve(wanted.size());
    for (const auto& data : wanted) values.push_back(valueOf(data, object));
    auto held = instancesOf(parent, object);
    if (object->objtype != OBJ_TYP_LEAF_LIST && !held.empty() && !values.empty() &&
        !isSame(held[0], values[0].get()))
        return void(add(parent, std::move(values[0]), {Kind::Edit, held[0], nullptr}));
    std::map<std::string, std::size_t> places;
    for (std::size_t i = 0; i < values.size(); ++i) places.emplace(leafText(*values[i]), i);
    // What would be out of order goes, and comes back at the end.
    std::size_t next = 0;
    for (auto* entry : held) {
        const auto found =
            object->objtype == OBJ_TYP_LEAF_LIST ? places.find(leafText(*entry)) : places.begin();
        if (found == places.end() ||
            (obj_is_system_ordered(object) == 0 && found->second != next)) {
            remove(*entry);
            continue;
        }
        ++next;
        values[found->second].reset();
        if (kind_ == Kind::Load) changes.push_back({Kind::Reload, entry, entry});
    }
    for (auto& value : values) {
        if (value) add(parent, std::move(value), {kind_, nullptr, nullptr});
    }
}

void Running::planEntry(val_value_t& parent, obj_template_t* object, const sil::Edit& edit) {
    const auto keysIn = [&](const sil::Data& entry) {
        if (isTerminal(object)) return Keys{entry.text()};
        Keys keys;
        for (const auto& key : entry.children()) {
            if (keys.size() < obj_key_count(object)) keys.push_back(key.text());
        }
        return keys;
    };
    const auto update = edit.update();
    const auto keys = keysIn(update ? update : edit.current());
    auto* node = child(parent, object, keys);
    if (!update) return node != nullptr ? remove(*node) : void();
    const auto position = edit.position();
    Change how{kind_, node, node, position.where,
               position.after ? child(parent, object, keysIn(position.after)) : nullptr};
    if (node == nullptr) {
        node = add(parent, valueOf(update, object), how);
        index_[names_[node] = {&parent, object, keys}] = node;
        return;
    }
    if (kind_ == Kind::Load) how.kind = Kind::Reload;
    if (!isNew(node) && (kind_ == Kind::Load || position.moved)) changes.push_back(how);
    std::vector<obj_template_t*> order;
    std::map<obj_template_t*, std::vector<sil::Data>> wanted;
    const auto note = [&](obj_template_t* leaf) {
        const bool isLeaf = leaf != nullptr && isTerminal(leaf) && obj_is_config(leaf) != 0;
        if (isLeaf && wanted.try_emplace(leaf).second) order.push_back(leaf);
        return isLeaf;
    };
    for (const auto& gone : edit.current().children())
        note(objectOf(object, gone.module(), gone.name()));
    for (auto* held : kind_ == Kind::Load ? childrenOf(*node) : std::vector<val_value_t*>())
        note(held->obj);
    for (const auto& given : update.children()) {
        if (auto* leaf = objectOf(object, given.module(), given.name()); note(leaf))
            wanted[leaf].push_back(given);
    }
    for (auto* leaf : order) planLeafs(*node, leaf, wanted[leaf]);
}

void Running::planOne(const sil::Edit& edit) {
    const auto path = edit.schemaPath();
    if (!tops.contains(path.substr(1, path.find('/', 1) - 1))) return;
    kind_ = edit.operation() == sil::Operation::Load ? Kind::Load : Kind::Edit;
    const auto all = edit.keys();
    std::span<const sil::Key> keys = all;
    auto* parent = walk(std::string_view(path).substr(0, path.rfind('/')), keys, !edit.deleted());
    const auto data = edit.deleted() ? edit.current() : edit.update();
    auto* object = parent != nullptr ? objectOf(parent->obj, data.module(), data.name()) : nullptr;
    if (object == nullptr || obj_is_key(object) != 0) return;
    if (!isTerminal(object) || object->objtype == OBJ_TYP_LEAF_LIST)
        return planEntry(*parent, object, edit);
    planLeafs(*parent, object, edit.deleted() ? std::vector<sil::Data>() : std::vector{data});
}

void Running::plan(const std::vector<sil::Edit>& edits) {
    finish();
    for (const auto& edit : edits) planOne(edit);
}

void Running::make() {
    for (auto& change : changes) {
        auto* before = change.before;
        if (before != nullptr) {
            change.place = frontOf(before);
            dlq_remove(before);
        }
        if (change.after == nullptr) continue;
        before != nullptr&& change.where == Where::Unchanged
            ? linkAfter(change.after, change.place)
            : link(change.after, change.where, change.anchor);
    }
    isMade_ = true;
}

void Running::unmake() {
    for (auto change = changes.rbegin(); change != changes.rend() && isMade_; ++change) {
        if (change->after != nullptr) dlq_remove(change->after);
        if (change->before != nullptr) linkAfter(change->before, change->place);
    }
    isMade_ = false;
}

void Running::release(val_value_t* node) {
    for (auto* inner : childrenOf(*node)) release(inner);
    holders_.erase(node);
    if (const auto name = names_.extract(node)) index_.erase(name.mapped());
}

void Running::finish() {
    for (const auto& change : std::exchange(changes, {})) {
        auto* outside = isMade_ ? change.before : change.after;
        if (outside == nullptr || change.before == change.after) continue;
        release(outside);
        val_free_value(outside);
    }
    new_.clear();
    isMade_ = false;
}

void Running::keepHolders(val_value_t& parent) {
    for (auto* node : childrenOf(parent)) {
        const bool isState = obj_is_config(node->obj) == 0 || val_is_virtual(node) != 0;
        const bool isOwn =
            !isState && !names_.contains(node) &&
            (obj_is_np_container(node->obj) != 0 || node->obj->objtype == OBJ_TYP_LIST);
        if (isOwn) index_[names_[node] = {&parent, node->obj, keysOf(*node)}] = node;
        for (const auto* above = isOwn ? node : &parent; above != nullptr && (isOwn || isState);
             above = above->parent)
            holders_.insert(above);
        if (isOwn || (!isState && obj_is_np_container(node->obj) != 0)) keepHolders(*node);
    }
}

}  // namespace backplane::yuma
