#include "model/validation/message.hpp"

#include <algorithm>

#include "model/edit/editor.hpp"
#include "model/edit/settle.hpp"
#include "model/query/xpath_analysis.hpp"
#include "model/schema/password_hash.hpp"
#include "model/tree/bind.hpp"

namespace backplane::model {
namespace {

/// Without `around`, every `when` counts as true. One that is not judged gives no default.
void addDefaults(Node& node, const Surroundings* around) {
    requireOneCase(node);
    for (const auto* child : node.schema().children) {
        if (node.first(*child) == nullptr && child->isImplicit() && isCaseActive(node, *child) &&
            (around == nullptr || (around->judgesConditions(*child) &&
                                   falseCondition(around->contextAt(node), *child) == nullptr))) {
            for (auto& added : Node::implicit(*child, node)) node.insert(std::move(added));
        }
        for (auto& instance : node.all(*child)) addDefaults(instance, around);
    }
}

void checkConditions(const Node& node, const Surroundings& around) {
    forEachChild(node, [&](const Node& child) {
        if (child.isExplicit() && around.judgesConditions(child.schema())) {
            if (const auto* condition = falseCondition(around.contextAt(node), child.schema()))
                throw notAllowedNow(child, *condition);
        }
        checkConditions(child, around);
    });
}

void hashPasswords(Node& node) {
    std::vector<Node*> children;
    forEachChild(node, [&](Node& child) { children.push_back(&child); });
    for (auto* child : children) {
        const auto& schema = child->schema();
        if (schema.holdsPassword) hashPasswords(*child);
        if (schema.isKey || !isClearText(schema, child->value())) continue;
        node.insert(std::make_unique<Node>(schema, &node, hashPassword(schema, child->value())),
                    child);
        node.remove(*child);
    }
}

class Needs {
public:
    explicit Needs(const Surroundings& around) : around_(around) {}

    void collect(const Node& node) {
        const auto& schema = node.schema();
        if (!schema.readsDatastore) return;
        for (const auto& must : schema.musts) add(*must.test, schema, node);
        for (const auto& type : schema.types) {
            if (type.refersToDatastore() && around_.judges(type)) addReference(node, type);
        }
        collectConditions(node, schema);
        forEachChild(node, [&](const Node& child) { collect(child); });
    }

    void collectConditions(const Node& parent, const SchemaNode& owner) {
        for (const auto* member : owner.members) {
            if (!member->isData()) collectConditions(parent, *member);
            if (!isRequired(*member) && (!member->isData() || parent.first(*member) == nullptr))
                continue;
            for (const auto& when : member->conditions)
                add(*when.test, contextOf(when, *member), parent);
        }
    }

    std::vector<Path> paths;

private:
    void addReference(const Node& leaf, const MemberType& type) {
        if (!fitsMember(leaf.schema(), type, leaf.value()) ||
            Constraints{nullptr, &around_}.hasInstance(leaf, type))
            return;
        const auto known = paths.size();
        const auto& schema = *leaf.schema().module->schema;
        if (!type.leafref) {
            try {
                return paths.push_back(Path::parse(schema, leaf.value()));
            } catch (const base::Error&) {
                // It picks an entry by its position.
                for (const auto& read :
                     dependenciesOf(XPath(std::string(leaf.value()), {&schema}), schema.root()))
                    add(read, leaf);
                return;
            }
        }
        add(*type.leafref, leaf.schema(), leaf);
        for (auto& path : std::span(paths).subspan(known)) {
            if (type.target->isKey) fix(path, *type.target, leaf.value());
        }
    }

    /// `node` is the expression's context node, or its parent.
    void add(const XPath& test, const SchemaNode& context, const Node& node) {
        const auto [known, isNew] = dependencies_.try_emplace({&test, &context});
        if (isNew) known->second = dependenciesOf(test, context);
        for (const auto& read : known->second) add(read, node);
    }

    void add(const Dependency& read, const Node& node) {
        if (read.atom->parent == nullptr || (!read.atom->config && !read.atom->state)) return;
        auto path = Path::of(node.ancestor(read.top));
        for (auto depth = unsigned(path.steps.size()); depth < read.atom->depth;) {
            const auto& step = read.atom->ancestor(++depth);
            path.steps.push_back({&step, decltype(Step::keys)(step.keys.size())});
        }
        for (const auto& join : read.joins) {
            // Any other leaf of the datastore may itself be still to fetch.
            if ((join.leaf->config || join.leaf->state) && !join.leaf->isKey) continue;
            const auto values = instancesOf(*join.leaf, node.ancestor(join.top));
            if (values.size() == 1) fix(path, *join.key, values[0]->value());
        }
        paths.push_back(std::move(path));
    }

    [[nodiscard]] NodeSet instancesOf(const SchemaNode& leaf, const Node& above) const {
        NodeSet found;
        const auto* from = around_.top->schema().contains(leaf) &&
                                   above.schema().depth < around_.top->schema().depth
                               ? around_.top
                               : &above;
        const bool isInMessage = !leaf.config && !leaf.state;
        if (from->schema().contains(leaf) && (isInMessage || leaf.parent == &from->schema()))
            forEachInstance(*from, leaf, [&](const Node& instance) { found.push_back(&instance); });
        return found;
    }

    static void fix(Path& path, const SchemaNode& key, std::string_view value) {
        const auto& list = *key.parent;
        if (path.steps.size() < list.depth || path.steps[list.depth - 1].schema != &list) return;
        const auto index = std::size_t(std::ranges::find(list.keys, &key) - list.keys.begin());
        if (auto parsed = tryParseValue(key, value))
            path.steps[list.depth - 1].keys[index] = std::move(parsed->text);
    }

    const Surroundings& around_;
    std::map<std::pair<const XPath*, const SchemaNode*>, std::vector<Dependency>> dependencies_;
};

}  // namespace

Message::Message(const Node& root, Path path, const std::vector<const Element*>& contents,
                 Surroundings around)
    : path_(std::move(path)), around_(std::move(around)) {
    path_.requireComplete();
    if (&path_.target()->ancestor(0) != &root.schema())
        throw base::Error(ErrorTag::OperationFailed, "the modules changed meanwhile");
    const Node* anchor = &root;
    auto step = path_.steps.begin();
    for (; const auto* found = anchor->find(*step->schema, step->values()); ++step) anchor = found;
    top_ = Node::withKeys(*step->schema, anchor, step->values());
    around_.top = node_ = top_.get();
    while (++step != path_.steps.end())
        node_ = &node_->insert(Node::withKeys(*step->schema, node_, step->values()));
    for (const auto* content : contents) {
        if (content == nullptr) continue;
        if (node_->runs().empty()) {
            bindChildren(*node_, *content);
            continue;
        }
        Node more(node_->schema(), node_->parent());
        bindChildren(more, *content);
        while (auto* child = more.runs().first) mergeChild(*node_, more.remove(*child));
    }
}

std::vector<Path> Message::needs() && {
    addDefaults(*node_, nullptr);
    Needs needs(around_);
    needs.collect(*node_);
    return std::move(needs.paths);
}

Standalone Message::check() && {
    addDefaults(*node_, &around_);
    checkConditions(*node_, around_);
    Constraints{nullptr, &around_}.checkSubtree(*node_);
    if (node_->schema().holdsPassword) hashPasswords(*node_);
    Standalone result{std::make_unique<Node>(node_->schema().ancestor(0), nullptr), nullptr};
    result.node = &path_.ensure(*result.root);
    while (auto* child = node_->runs().first) result.node->insert(node_->remove(*child));
    return result;
}

}  // namespace backplane::model
