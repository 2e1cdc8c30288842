#include "server/telemetry/regions.hpp"

#include <algorithm>
#include <climits>

namespace backplane::server::telemetry {
namespace {

constexpr std::size_t maxPlaces = 1024;

bool collect(const model::Delta& change, unsigned deepest, std::vector<model::Path>& paths) {
    const model::SchemaNode* taken = nullptr;
    for (const auto& child : change.children) {
        const auto& schema = child.schema();
        if (&schema == taken) continue;
        const bool isPlaced = schema.userOrdered && (child.moved || child.before == nullptr);
        if (isPlaced || schema.kind == model::Kind::LeafList || schema.depth >= deepest) {
            paths.push_back(pathOfAll(child.node()));
            taken = &schema;
        } else if (child.before == nullptr || child.after == nullptr || schema.isTerminal()) {
            paths.push_back(model::Path::of(child.node()));
        } else if (!collect(child, deepest, paths)) {
            return false;
        }
        if (paths.size() > maxPlaces) return false;
    }
    return true;
}

}  // namespace

bool hasNamedEntries(const model::SchemaNode& node) {
    if (node.kind == model::Kind::LeafList) return node.config && !node.isPassword();
    return !node.keys.empty() && std::ranges::none_of(node.keys, &model::SchemaNode::isPassword);
}

model::Path pathOfAll(const model::Node& node) {
    auto path = model::Path::of(node);
    for (auto& key : path.steps.back().keys) key.reset();
    return path;
}

Regions Regions::of(const model::Delta& change) {
    Regions regions;
    for (const unsigned deepest : {UINT_MAX, 6U, 5U, 4U, 3U, 2U, 1U}) {
        if (std::vector<model::Path> paths; collect(change, deepest, paths)) {
            for (const auto& path : paths) regions.add(path);
            return regions;
        }
    }
    regions.isWhole = true;
    return regions;
}

const Regions* Regions::find(const Name& name) const {
    auto found = children.find({name.first, {}});
    if (found == children.end()) found = children.find(name);
    return found != children.end() ? &found->second : nullptr;
}

Regions& Regions::enter(const Name& name) {
    if (isWhole) return *this;
    if (const auto* known = find(name)) return const_cast<Regions&>(*known);
    auto next = children.upper_bound(name);
    while (name.second.empty() && next != children.end() && next->first.first == name.first)
        next = children.erase(next);
    return children[name];
}

void Regions::add(const model::Path& path) {
    auto* at = this;
    for (const auto& step : path.steps) {
        const bool isEntry = step.schema->kind == model::Kind::List &&
                             hasNamedEntries(*step.schema) && step.isComplete();
        at = &at->enter({step.schema, isEntry ? step.values() : model::Keys()});
        if (step.schema->isMultiple() && !isEntry) break;
    }
    at->isWhole = true;
    at->children.clear();
}

std::size_t Regions::merge(const Regions& other) {
    if (isWhole) return 0;
    std::size_t added = other.isWhole ? 1 : 0;
    if ((isWhole = other.isWhole)) children.clear();
    for (const auto& [name, inner] : other.children) added += enter(name).merge(inner);
    return added;
}

void Regions::add(const Regions& other) {
    if ((merged_ += merge(other)) > 4 * maxPlaces) add(model::Path());
}

Regions Regions::takeWithState() {
    Regions taken;
    for (auto next = children.begin(); next != children.end();) {
        const auto at = next++;
        auto& inner = at->second;
        if (!at->first.first->holdsState) continue;
        auto part = inner.isWhole ? std::exchange(inner, {}) : inner.takeWithState();
        if (!part.empty()) taken.children.emplace(at->first, std::move(part));
        if (inner.empty()) children.erase(at);
    }
    return taken;
}

bool Regions::hits(const model::Node& node) const {
    return isWhole || std::ranges::any_of(children, [&](const auto& child) {
               const auto& [schema, keys] = child.first;
               const auto* found = keys.empty() ? node.first(*schema) : node.find(*schema, keys);
               return found != nullptr && child.second.hits(*found);
           });
}

}  // namespace backplane::server::telemetry
