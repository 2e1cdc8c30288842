#include "model/value_index.hpp"

namespace backplane::model {
namespace {

std::size_t hashOf(const SchemaNode& leaf, const std::string& value, const Node& scope) {
    return std::hash<std::string>()(value) + std::hash<const Node*>()(&scope) * 65599 + leaf.id;
}

}  // namespace

template <class Visit>
void ValueIndex::forEachEntry(const Node& subtree, const Visit& visit) const {
    for (const auto depth : rules_.of(subtree.schema()).indexDepths) {
        visit(Entries::value_type(
            hashOf(subtree.schema(), subtree.value(), subtree.ancestor(depth)), &subtree));
    }
    for (const auto& run : subtree.runs()) {
        if (!rules_.of(run.first->schema()).holdsIndexed) continue;
        for (const auto& child : Node::Instances{run.first}) forEachEntry(child, visit);
    }
}

void ValueIndex::adopt(const Node& subtree) {
    forEachEntry(subtree, [this](const auto& entry) { entries_.insert(entry); });
}

void ValueIndex::forget(const Node& subtree) {
    forEachEntry(subtree, [this](const auto& entry) { entries_.erase(entry); });
}

ValueIndex::Cursor ValueIndex::find(const SchemaNode& leaf, const std::string& value,
                                    const Node& scope) const {
    Cursor cursor;
    cursor.hash_ = hashOf(leaf, value, scope);
    cursor.at_ = entries_.lower_bound({cursor.hash_, nullptr});
    cursor.end_ = entries_.end();
    cursor.leaf_ = &leaf;
    cursor.scope_ = &scope;
    cursor.value_ = &value;
    return cursor;
}

const Node* ValueIndex::Cursor::next() {
    while (at_ != end_ && at_->first == hash_) {
        const auto* node = (at_++)->second;
        if (&node->schema() == leaf_ && node->value() == *value_ && node->isAttached() &&
            &node->ancestor(scope_->schema().depth) == scope_) {
            return node;
        }
    }
    return nullptr;
}

}  // namespace backplane::model
