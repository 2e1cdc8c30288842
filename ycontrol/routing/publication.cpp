#include "ycontrol/routing/publication.hpp"

#include "model/schema/password_hash.hpp"
#include "model/tree/bind.hpp"

namespace backplane::ycontrol {
namespace {

using base::Error;
using model::Node;
using model::Path;

void refusePasswords(const Node& node) {
    if (model::isClearText(node.schema(), node.value()))
        throw Error(ErrorTag::InvalidValue, "a password may not be reported in clear")
            .at(model::Path::of(*node.parent(), node.schema()));
    if (node.schema().holdsPassword) model::forEachChild(node, refusePasswords);
}

void collect(const Node& node, std::vector<Path>& paths) {
    for (const auto run : node.runs()) {
        const auto& schema = run.first->schema();
        if (schema.isKey && !schema.state) continue;
        if (!schema.holdsState && !schema.state)
            throw Error(ErrorTag::InvalidValue,
                        "only state can be published, and this is configuration")
                .at(model::Path::of(node, schema));
        const bool isOneValue = schema.isTerminal() || (schema.isMultiple() && schema.keys.empty());
        if (isOneValue || (schema.state && schema.presence && run.first->runs().empty())) {
            paths.emplace_back(Path::of(node)).steps.push_back({&schema});
            continue;
        }
        for (const auto& child : run) collect(child, paths);
    }
}

/// Without keys, a step stands for all instances.
std::vector<Node*> instancesOf(const model::Step& step, const Node* parent) {
    std::vector<Node*> found;
    if (parent != nullptr && step.isNarrowed()) {
        if (auto* entry = parent->find(*step.schema, step.values())) found.push_back(entry);
    } else if (parent != nullptr) {
        for (auto& node : parent->all(*step.schema)) found.push_back(&node);
    }
    return found;
}

}  // namespace

Publication::Publication(const model::Schema& schema, const std::string& text,
                         const model::Element* value)
    : root(std::make_unique<Node>(schema.root(), nullptr)) {
    const auto path = Path::parse(schema, text);
    const bool isGone = value == nullptr || value->first == nullptr;
    auto* parent = root.get();
    if (const auto* target = path.target()) {
        if (!target->state && (isGone || !target->holdsState))
            throw Error(ErrorTag::InvalidValue,
                        "only state can be published, and this is not state")
                .at(path);
        if (path.steps.back().isNarrowed() && target->kind == model::Kind::LeafList)
            throw Error(ErrorTag::InvalidValue, "a leaf-list is published as a whole").at(path);
        if (isGone && target->isKey)
            throw Error(ErrorTag::InvalidValue, "a key goes only with its entry").at(path);
        (path.steps.back().isNarrowed() ? path : path.parent()).requireComplete();
        for (const auto& step : path.parent().steps) {
            if (step.schema->isMultiple() && step.schema->keys.empty())
                throw Error(ErrorTag::InvalidValue, "a list without keys is published as a whole")
                    .at(path);
        }
        parent = &path.parent().ensure(*root);
        if (isGone) paths.push_back(path);
    }
    if (isGone) return;
    model::bindChildren(*parent, *value);
    model::forEachChild(*parent, refusePasswords);
    collect(*parent, paths);
}

void Publication::copy(const Path& path, Node& into) const {
    const auto& step = path.steps.back();
    const auto fresh = instancesOf(step, path.parent().find(*root));
    auto* parent = fresh.empty() ? path.parent().find(into) : &path.parent().ensure(into);
    if (step.schema->isKey) return;
    for (auto* old : instancesOf(step, parent)) parent->remove(*old);
    for (const auto* node : fresh) parent->insert(node->clone(parent));
    while (parent != nullptr && parent != &into && model::firstAfterKeys(*parent) == nullptr &&
           (parent->schema().config || parent->schema().isStructural())) {
        auto* empty = std::exchange(parent, parent->parent());
        parent->remove(*empty);
    }
}

}  // namespace backplane::ycontrol
