#include "model/tree/path.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "base/error.hpp"
#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/schema/describe.hpp"

namespace backplane::model {
namespace {

std::size_t keyCount(const SchemaNode& schema) {
    return schema.kind == Kind::LeafList ? 1 : schema.keys.size();
}

const SchemaNode& keyLeaf(const SchemaNode& schema, std::size_t index) {
    return schema.kind == Kind::LeafList ? schema : *schema.keys[index];
}

std::string_view keyName(const SchemaNode& schema, std::size_t index) {
    return schema.kind == Kind::LeafList ? std::string_view(".") : schema.keys[index]->name;
}

std::string keyLiteral(std::string_view key) {
    return key == userVariable ? "$USER" : base::xpathLiteral(key);
}

class Parser {
public:
    Parser(const Schema& schema, std::string_view text, const Element* source)
        : schema_(schema), whole_(text), rest_(text), source_(source) {}

    Path path() {
        Path path;
        if (base::trim(rest_) == "/") return path;
        const auto* node = &schema_.root();
        do {
            expect("/");
            node = &name(*node);
            path.steps.push_back(step(*node));
        } while (!base::trim(rest_).empty());
        return path;
    }

    Step keys(const SchemaNode& list) {
        auto result = step(list);
        if (!base::trim(rest_).empty()) expect("[");
        return result;
    }

    bool takesUser = false;

private:
    [[noreturn]] void fail(const std::string& cause) const {
        throw base::Error(ErrorTag::InvalidValue,
                          fmt::format("bad path {}: {}", base::inQuotes(whole_), cause));
    }

    bool take(std::string_view token) {
        rest_ = base::trim(rest_);
        if (!rest_.starts_with(token)) return false;
        rest_.remove_prefix(token.size());
        return true;
    }

    void expect(std::string_view token) {
        if (take(token)) return;
        fail(fmt::format("expected '{}' at {}", token,
                         rest_.empty() ? "its end" : base::inQuotes(rest_)));
    }

    std::string_view word() {
        rest_ = base::trim(rest_);
        const auto found = rest_.substr(0, rest_.find_first_of("/[]:=,()'\" \t\r\n"));
        if (found.empty())
            fail("expected a name at " + (rest_.empty() ? "its end" : base::inQuotes(rest_)));
        rest_.remove_prefix(found.size());
        return found;
    }

    const SchemaNode& name(const SchemaNode& parent) {
        auto local = word();
        const Module* module = nullptr;
        if (take(":")) {
            const auto uri = source_ != nullptr ? source_->resolve(local) : std::nullopt;
            module = uri ? schema_.moduleByNamespace(*uri) : schema_.moduleByQualifier(local);
            const auto qualifier = std::exchange(local, word());
            // Several modules may declare one prefix; the node's name then decides.
            if (!uri && parent.child(module, local) == nullptr) {
                const auto* only = parent.child(nullptr, local);
                if (only != nullptr && only->module->ownPrefix == qualifier) return *only;
            }
            if (module == nullptr)
                fail(fmt::format("no module {} is loaded", base::inQuotes(qualifier)));
        }
        const auto* child = parent.child(module, local);
        if (child == nullptr) {
            fail(fmt::format("the schema has no node {} in {}{}", base::inQuotes(local),
                             parent.parent != nullptr ? parent.path() : "its top level",
                             suggestChild(parent, local)));
        }
        return *child;
    }

    std::string quotedText() {
        const char* quote = take("'") ? "'" : take("\"") ? "\"" : nullptr;
        if (quote == nullptr) fail("a key's value must be in quotes");
        const auto end = rest_.find(quote);
        if (end == std::string_view::npos) fail("a quote is not closed");
        std::string text(rest_.substr(0, end));
        rest_.remove_prefix(end + 1);
        return text;
    }

    std::string literal() {
        rest_ = base::trim(rest_);
        if (!rest_.empty() && (rest_[0] == '-' || (rest_[0] >= '0' && rest_[0] <= '9'))) {
            return std::string(word());
        }
        if (!take("concat(")) return quotedText();
        std::string text = quotedText();
        while (take(",")) text += quotedText();
        expect(")");
        return text;
    }

    Step step(const SchemaNode& node) {
        Step step{&node};
        step.keys.resize(keyCount(node));
        while (take("[")) {
            if (step.keys.empty()) fail(fmt::format("{} has no keys", node.name));
            const auto& leaf = node.kind == Kind::LeafList ? (expect("."), node) : name(node);
            if (&leaf != &node && !leaf.isKey) fail(leaf.name + " is not a key of " + node.name);
            const auto index = std::ranges::find(node.keys, &leaf) - node.keys.begin();
            auto& key = step.keys[std::size_t(index)];
            if (key) fail(fmt::format("key {} is given twice", leaf.name));
            expect("=");
            if (takesUser && take("$USER")) {
                key = userVariable;
                expect("]");
                continue;
            }
            const auto text = literal();
            try {
                const bool isXml = source_ != nullptr && !source_->isJson();
                key = parseValue(leaf, text, isXml ? source_ : nullptr).text;
            } catch (const base::Error& error) {
                fail(fmt::format("key {}: {}", leaf.name, error.message));
            }
            expect("]");
        }
        return step;
    }

    const Schema& schema_;
    std::string_view whole_;
    std::string_view rest_;
    const Element* source_;
};

}  // namespace

bool Step::matches(const Node& node) const {
    if (&node.schema() != schema) return false;
    for (std::size_t i = 0; i < keys.size(); ++i) {
        if (const auto& key = keys[i]; key && *key != node.key(i)) return false;
    }
    return true;
}

bool Step::isComplete() const {
    return keys.size() == keyCount(*schema) &&
           std::ranges::count(keys, std::optional<std::string>()) == 0;
}

bool Step::isNarrowed() const {
    return std::ranges::any_of(keys, [](const auto& key) { return key.has_value(); });
}

Keys Step::values() const {
    Keys result;
    for (const auto& key : keys) result.push_back(key.value_or(""));
    return result;
}

Path Path::parse(const Schema& schema, std::string_view text, const Element* source) {
    return Parser(schema, text, source).path();
}

Path Path::parseRule(const Schema& schema, std::string_view text, const Element* source) {
    Parser parser(schema, text, source);
    parser.takesUser = true;
    return parser.path();
}

Step Path::parseKeys(const SchemaNode& list, std::string_view text, const Element* source) {
    return Parser(*list.module->schema, text, source).keys(list);
}

Path Path::of(const Node& node) {
    Path path;
    for (const auto* at = &node; at != nullptr && at->schema().kind != Kind::Root;
         at = at->parent()) {
        Step step{&at->schema()};
        // An entry that is still being read may lack keys.
        for (const auto* key : at->schema().keys) {
            const auto* leaf = at->first(*key);
            step.keys.push_back(leaf != nullptr ? std::optional<std::string>(leaf->value())
                                                : std::nullopt);
        }
        if (at->schema().kind == Kind::LeafList) step.keys.emplace_back(at->value());
        path.steps.push_back(std::move(step));
    }
    std::ranges::reverse(path.steps);
    return path;
}

Path Path::of(const Node& parent, const SchemaNode& child) {
    auto path = of(parent);
    path.steps.push_back({&child});
    return path;
}

Path Path::toAll(const SchemaNode& node) {
    Path path;
    for (unsigned depth = 1; depth <= node.depth; ++depth)
        path.steps.push_back({&node.ancestor(depth)});
    return path;
}

Path Path::shown(const Node& node) {
    return node.schema().isPassword() ? of(*node.parent(), node.schema()) : of(node);
}

std::optional<Path> Path::resolve(const Schema& schema, const base::NamedPath& path) {
    if (path.empty()) return std::nullopt;
    if (!path.steps()) {
        try {
            return parse(schema, path.text());
        } catch (const base::Error&) {
            return std::nullopt;
        }
    }
    Path found;
    const auto* node = &schema.root();
    for (const auto& [moduleName, name, keys] : path.steps().value()) {
        const auto* module = schema.module(moduleName);
        node = module != nullptr ? node->child(module, name) : nullptr;
        if (node == nullptr) return std::nullopt;
        auto& step = found.steps.emplace_back(Step{node});
        step.keys.resize(keyCount(*node));
        for (std::size_t i = 0; i < step.keys.size(); ++i) {
            const auto key =
                std::ranges::find(keys, keyName(*node, i), &base::NamedPath::Key::name);
            if (key == keys.end()) continue;
            if (!tryParseValue(keyLeaf(*node, i), key->value)) return std::nullopt;
            step.keys[i] = key->value;
        }
    }
    return found;
}

Path::operator base::NamedPath() const {
    std::vector<base::NamedPath::Step> named;
    for (const auto& [schema, keys] : steps) {
        auto& step = named.emplace_back(base::NamedPath::Step{schema->module->name, schema->name});
        for (std::size_t i = 0; i < keys.size(); ++i) {
            if (const auto& key = keys[i])
                step.keys.push_back({std::string(keyName(*schema, i)), *key});
        }
    }
    return base::NamedPath(std::move(named));
}

const SchemaNode* Path::target() const { return steps.empty() ? nullptr : steps.back().schema; }

Path Path::parent() const { return {{steps.begin(), steps.end() - (steps.empty() ? 0 : 1)}}; }

void Path::requireComplete() const {
    for (const auto& step : steps) {
        if (step.isComplete()) continue;
        throw base::Error(ErrorTag::InvalidValue,
                          fmt::format("path {} needs every key of {}", base::inQuotes(text()),
                                      step.schema->name));
    }
}

bool Path::covers(const Node& node) const {
    if (node.schema().depth < steps.size()) return false;
    const auto* at = &node.ancestor(unsigned(steps.size()));
    for (auto step = steps.rbegin(); step != steps.rend(); ++step, at = at->parent()) {
        if (!step->matches(*at)) return false;
    }
    return true;
}

Node* Path::find(const Node& root) const {
    auto* node = const_cast<Node*>(&root);
    for (const auto& step : steps) {
        if (node != nullptr) node = node->find(*step.schema, step.values());
    }
    return node;
}

Node& Path::ensure(Node& root) const {
    auto* node = &root;
    for (const auto& step : steps) {
        const auto keys = step.values();
        auto* found = node->find(*step.schema, keys);
        node = found != nullptr ? found : &node->insert(Node::withKeys(*step.schema, node, keys));
    }
    return *node;
}

std::string Path::text() const {
    std::string out;
    for (const auto& [schema, keys] : steps) {
        out += '/';
        if (schema->module != schema->parent->module) out.append(schema->module->name).append(":");
        out += schema->name;
        for (std::size_t i = 0; i < keys.size(); ++i) {
            const auto& key = keys[i];
            if (!key) continue;
            out += fmt::format("[{}={}]", keyName(*schema, i), keyLiteral(*key));
        }
    }
    return out.empty() ? "/" : out;
}

PrefixedValue Path::xml() const {
    PrefixedValue out;
    std::set<const Module*> declared;
    const auto qualify = [&](const Module& module, std::string_view name) {
        if (declared.insert(&module).second) {
            base::appendXmlAttribute(out.declarations, "xmlns:" + module.prefix, module.ns);
        }
        return fmt::format("{}:{}", module.prefix, name);
    };
    for (const auto& [schema, keys] : steps) {
        out.text += "/" + qualify(*schema->module, schema->name);
        for (std::size_t i = 0; i < keys.size(); ++i) {
            const auto& key = keys[i];
            if (!key) continue;
            const auto& leaf = keyLeaf(*schema, i);
            auto value = *key;
            if (leaf.usesPrefixes && value != userVariable &&
                parseValue(leaf, value).kind == ValueKind::Identity) {
                const auto colon = value.find(':');
                value = qualify(*leaf.module->schema->module(value.substr(0, colon)),
                                value.substr(colon + 1));
            }
            out.text +=
                fmt::format("[{}={}]", &leaf == schema ? "." : qualify(*leaf.module, leaf.name),
                            keyLiteral(value));
        }
    }
    if (out.text.empty()) out.text = "/";
    return out;
}

std::string pathOf(const Node& node) { return Path::of(node).text(); }

std::string shownPathOf(const Node& node) { return Path::shown(node).text(); }

std::string pathOf(const Node& parent, const SchemaNode& child) {
    return Path::of(parent, child).text();
}

std::string keyPredicates(const Node& entry) {
    std::string out;
    for (const auto* key : entry.schema().keys) {
        out += fmt::format("[{}={}]", key->name, base::xpathLiteral(entry.first(*key)->value()));
    }
    return out;
}

}  // namespace backplane::model
