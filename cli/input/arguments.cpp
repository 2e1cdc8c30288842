#include "cli/input/arguments.hpp"

#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/schema/describe.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"
#include "model/tree/url_path.hpp"

namespace backplane::cli {
namespace {

using model::Kind;
using model::Node;
using model::Path;

void addValue(Node& root, const Path& path, const std::string& text) {
    const auto& leaf = *path.target();
    path.parent().requireComplete();
    auto& parent = path.parent().ensure(root);
    if (leaf.kind == Kind::Any)
        throw Failure(BadUsage, leaf.name + " is anydata; give it in JSON, to its parent");
    try {
        auto node = leaf.isPassword() && text == model::passwordMask
                        ? std::make_unique<Node>(leaf, &parent, model::passwordMask)
                        : std::make_unique<Node>(leaf, &parent,
                                                 model::parseValue(leaf, qualified(leaf, text)));
        const auto* known = parent.findSame(*node);
        if (known != nullptr && known->value() != node->value())
            throw base::Error(ErrorTag::InvalidValue, "it is given two values");
        if (known == nullptr) parent.insert(std::move(node));
    } catch (const base::Error& error) {
        throw Failure(BadUsage, leaf.name + ": " + error.message +
                                    base::suggest(text, model::namedValues(leaf)));
    }
}

/// The name may have keys, and so an = of its own. It ends where it has reached a leaf.
void addPair(Node& root, const Path& base, const std::string& word) {
    const auto& schema = *base.target()->module->schema;
    for (auto equals = word.find('=');; equals = word.find('=', equals + 1)) {
        const auto path = readPath(schema, word.substr(0, equals), base);
        if (path.target()->isTerminal()) {
            if (equals == std::string::npos && model::typeName(*path.target()) != "empty")
                throw Failure(BadUsage, word + " needs a value, as in " + word + "=VALUE");
            return addValue(root, path, equals != std::string::npos ? word.substr(equals + 1) : "");
        }
        if (equals != std::string::npos) continue;
        path.requireComplete();
        path.ensure(root);
        return;
    }
}

}  // namespace

std::string qualified(const model::SchemaNode& leaf, const std::string& text) {
    auto found = model::namedValues(leaf);
    std::erase_if(found, [&](const auto& name) { return !name.ends_with(":" + text); });
    if (found.size() != 1) return text;
    if (model::typeName(leaf) == "identityref") return found[0];
    try {
        // Another member of a union may take the text as it is.
        std::ignore = model::parseValue(leaf, text);
        return text;
    } catch (const base::Error&) {
        return found[0];
    }
}

Path readPath(const model::Schema& schema, const std::string& text, const Path& base) {
    try {
        const auto mark = text.find_first_of("=[");
        if (base.steps.empty() && mark != std::string::npos && text[mark] == '[')
            return Path::parse(schema, text.starts_with('/') ? text : "/" + text);
        return model::parseUrlPath(schema, text, base, model::Qualifiers::Optional);
    } catch (const base::Error& error) {
        throw Failure(BadUsage, error.message);
    }
}

void addValues(Node& root, const Path& path, std::span<const std::string> words) {
    const auto& target = *path.target();
    if (target.isTerminal() && !path.steps.back().isNarrowed()) {
        if (words.empty() && model::typeName(target) == "empty") return addValue(root, path, "");
        if (words.empty() || (words.size() > 1 && !target.isMultiple()))
            throw Failure(BadUsage, target.name + " takes one " + model::typeName(target) +
                                        "; put a value with spaces in quotes");
        for (const auto& word : words) addValue(root, path, word);
        return;
    }
    auto& node = path.ensure(root);
    for (const auto& word : words) {
        if (!word.starts_with('{')) {
            addPair(root, path, word);
            continue;
        }
        try {
            // The outer member lends its module to the names inside.
            const auto document = model::Document::fromJson(
                "{\"" + target.module->name + ":_\":" + word + "}", model::noLimits);
            model::bindChildren(node, *document.root().first);
        } catch (const base::Error& error) {
            throw Failure(BadUsage, error.message);
        }
    }
}

std::string enclosed(const Path& path, const std::string& content, std::string_view attributes) {
    if (path.steps.empty()) return content;
    Node root(path.target()->module->schema->root(), nullptr);
    std::string before;
    std::string after;
    for (const auto* node = &path.ensure(root); node != &root; node = node->parent()) {
        std::string start;
        model::openXml(start, *node, nullptr, std::exchange(attributes, ""));
        for (const auto* key : node->schema().keys)
            model::printXml(start, *node->first(*key), key->module, {});
        before.insert(0, start);
        model::closeXml(after, *node);
    }
    return before + content + after;
}

}  // namespace backplane::cli
