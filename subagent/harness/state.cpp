// Reads state for the harness. Unlike the server, it throws at data that does not fit.

#include <algorithm>

#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"
#include "subagent/harness/rig.hpp"

namespace backplane::sil {
namespace {

using model::Kind;
using model::Node;
using model::SchemaNode;

/// The step of `wanted` at the node's depth, if the path is that long.
const model::Step* stepAt(const model::Path& wanted, const SchemaNode& node) {
    return node.depth <= wanted.steps.size() ? &wanted.steps[node.depth - 1] : nullptr;
}

std::string ownKeys(const SchemaNode& list, const model::Keys& values) {
    std::string out;
    for (std::size_t i = 0; i < values.size(); ++i)
        model::printXml(out,
                        Node(*list.keys[i], nullptr, model::parseValue(*list.keys[i], values[i])),
                        nullptr, {});
    return out;
}

/// Returns the keys of the last entry.
model::Keys take(Node& parent, const SchemaNode& target, const ycontrol::GetResult& result) {
    model::Keys last;
    for (const auto& entry :
         result.one.values ? std::span(&result.one, 1) : std::span(result.entries)) {
        if (!entry.values) continue;
        if (target.isTerminal() || target.kind == Kind::Choice) {
            model::bindChildren(parent, *entry.values.element);
        } else {
            last = model::mergeChild(parent, model::bindNode(parent, target, *entry.values.element))
                       .keys();
        }
    }
    return last;
}

void ask(Rig& rig, Node& parent, const SchemaNode& target, const model::Step* step) {
    const bool isOneEntry = step != nullptr && !target.keys.empty() && step->isComplete();
    auto keys = isOneEntry ? step->values() : model::Keys();
    for (const char* flags = "oper";; flags = "oper getnext") {
        const auto answer =
            rig.exchange(ycontrol::GetRequest{rig.newCaller(),
                                              flags,
                                              std::nullopt,
                                              target.prefixedPath(),
                                              {ycontrol::keysXml(parent) + ownKeys(target, keys)}});
        const auto& result = answer.as<ycontrol::GetResponse>()->result;
        const auto last = take(parent, target, result);
        if (!result.moreData || isOneEntry) return;
        if (std::exchange(keys, last) == last)
            throw Error(target.path() + " has more entries, but its next page does not advance");
    }
}

}  // namespace

void addState(Rig& rig, Node& node, const model::Path& wanted) {
    const auto& share = rig.share();
    const auto isWanted = [&](const SchemaNode& child) {
        const auto* step = stepAt(wanted, child);
        return step == nullptr || step->schema == &child || child.kind == Kind::Choice;
    };
    for (const auto* getter : share.getters) {
        if (getter->parent == &node.schema() && isWanted(*getter))
            ask(rig, node, *getter, stepAt(wanted, *getter));
    }
    for (const auto* child : node.schema().children) {
        const auto isBelow = [&](const SchemaNode* getter) {
            return child->contains(*getter->parent);
        };
        const bool isAllInOne = share.getters.contains(child) &&
                                child->extension("yumaworks-extensions", "sil-aio-get2") != nullptr;
        if (!isWanted(*child) || isAllInOne || std::ranges::none_of(share.getters, isBelow))
            continue;
        auto* made = child->state && child->isStructural() && node.first(*child) == nullptr
                         ? &node.insert(std::make_unique<Node>(*child, &node))
                         : nullptr;
        const auto* step = stepAt(wanted, *child);
        for (auto& entry : node.all(*child)) {
            if (share.judge(entry, &rig.tree.root) != ycontrol::Verdict::No &&
                (step == nullptr || step->matches(entry)))
                addState(rig, entry, wanted);
        }
        if (made != nullptr && made->runs().empty()) node.remove(*made);
    }
}

}  // namespace backplane::sil
