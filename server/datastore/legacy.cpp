#include "server/datastore/legacy.hpp"

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/edit/legacy.hpp"
#include "model/schema/password_hash.hpp"
#include "model/tree/bind.hpp"
#include "model/validation/constraints.hpp"
#include "model/validation/validator.hpp"
#include "server/datastore/stored_states.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;
using Values = std::set<std::string, std::less<>>;

model::Legacy legacyOf(Values kept, std::set<std::string> excused) {
    model::Legacy legacy{nullptr, std::move(excused)};
    for (const auto& value : kept) {
        if (auto lower = base::lowerCase(value); lower != value)
            legacy.spellings.emplace(std::move(lower), value);
    }
    if (!kept.empty())
        legacy.keeps = [kept = std::move(kept)](std::string_view text) {
            return kept.contains(text);
        };
    return legacy;
}

std::string itemOf(const Values& kept, const std::set<std::string>& excused) {
    std::string text;
    for (const auto& value : kept) text += base::xmlLeaf("value", value);
    for (const auto& path : excused) text += base::xmlLeaf("excused", path);
    return text;
}

using Visit = std::function<void(const Node& named, const model::Element& element)>;

/// Visits each node that an edit names, an entry with its keys.
void forEachNamed(const Node& parent, const model::Element& element, const Visit& visit) {
    for (const auto& child : element.children()) {
        model::NodePtr named;
        try {
            const auto& schema = model::resolveElement(parent, child);
            if (!schema.isKey) named = model::bindIdentity(parent, schema, child);
        } catch (const Error& error) {
            log::debug("a part of an old commit no longer fits the modules: {}", error.message);
        }
        if (named) visit(*named, child);
        if (named && !named->schema().isTerminal()) forEachNamed(*named, child, visit);
    }
}

void forEachNamed(const model::Schema& schema, std::string_view text, const Visit& visit) {
    std::optional<model::Document> document;
    try {
        document = model::Document::fromXmlFragment(text);
    } catch (const Error& error) {
        return log::warning("a commit in the history is damaged: {}", error.message);
    }
    forEachNamed(Node(schema.root(), nullptr), document->root(), visit);
}

/// The node itself, or the keys of an entry.
model::NodeSet valuesOf(const Node& named) {
    model::NodeSet values;
    if (named.schema().isTerminal()) values.push_back(&named);
    for (const auto* key : named.schema().keys) values.push_back(named.first(*key));
    return values;
}

/// In the order of the text, and with what is inside anydata.
void collectClearTexts(const model::Element& element, std::vector<const model::Element*>& found) {
    if (element.text().starts_with("$0$")) found.push_back(&element);
    for (const auto& child : element.children()) collectClearTexts(child, found);
}

/// The end of a leaf's element, from its text on.
std::string endOf(const Node& leaf, std::string_view value) {
    std::string text;
    base::appendXmlText(text, value);
    return text + "</" + leaf.schema().name + ">";
}

/// For each element whose text starts with $0$, whether it is of type crypt-hash.
std::vector<bool> findPasswords(const model::Schema& schema, std::string_view text) {
    std::optional<model::Document> document;
    try {
        document = model::Document::fromXmlFragment(text);
    } catch (const Error&) {
        return {};
    }
    std::set<const model::Element*> others;
    forEachNamed(Node(schema.root(), nullptr), document->root(),
                 [&](const Node& named, const model::Element& element) {
                     if (named.schema().isTerminal() && !named.schema().isHashed) {
                         std::vector<const model::Element*> inside;
                         collectClearTexts(element, inside);
                         others.insert(inside.begin(), inside.end());
                     }
                     for (const auto* key : named.schema().keys) {
                         if (!key->isHashed) others.insert(element.child(key->name));
                     }
                 });
    std::vector<const model::Element*> all;
    collectClearTexts(document->root(), all);
    std::vector<bool> found;
    found.reserve(all.size());
    for (const auto* element : all) found.push_back(!others.contains(element));
    return found;
}

void announceBelow(const Node& node) {
    const auto& schema = node.schema();
    if (model::isExcused(node)) {
        log::warning("{} is kept from an earlier release, which judged its constraints differently",
                     model::pathOf(node));
    }
    if (!model::hasPrefixes(node.valueKind()) && model::isLegacy(node)) {
        log::warning("{} keeps the value {} of an earlier release, though {}", model::pathOf(node),
                     base::inQuotes(node.value()),
                     schema.isHexadecimal ? "the store or its history has another spelling of it"
                                          : "there is no such date");
    }
    if (!node.isFolded()) model::forEachChild(node, announceBelow);
}

}  // namespace

model::Legacy storedLegacy(StoreFile& store) {
    if (!store.exists()) return {};
    if (store.format() == 1) return model::Legacy::everything();
    return legacyFrom(store.get(Store::legacyItem).value_or(""),
                      [&](const TextVisit& visit) { store.forEachText(visit); });
}

model::Legacy legacyFrom(std::string_view item,
                         const std::function<void(const TextVisit&)>& forEachText) {
    Values listed;
    std::set<std::string> excused;
    const auto document = model::Document::fromXmlFragment(item);
    for (const auto& entry : document.root().children())
        entry.name() == "value" ? void(listed.emplace(entry.text()))
                                : void(excused.emplace(entry.text()));
    Values kept;
    const auto findIn = [&](std::string_view text) {
        std::erase_if(listed, [&](const std::string& value) {
            return text.find(value) != std::string_view::npos && kept.insert(value).second;
        });
    };
    if (!listed.empty()) forEachText(findIn);
    return legacyOf(std::move(kept), std::move(excused));
}

void announceLegacy(const model::Tree& tree) {
    const auto& legacy = tree.schema->legacy;
    if (legacy.keeps || !legacy.excused.empty()) model::forEachChild(tree.root, announceBelow);
}

Migration::Migration(StoreFile& store, const model::SchemaPtr& schema, const std::string& config)
    : schema_(schema) {
    findValues(store, *schema, config);
    schema->legacy = legacy();
    if (!config.empty()) findBrokenConstraints(store, schema, rewritten(config));
}

void Migration::findValues(StoreFile& store, const model::Schema& schema,
                           const std::string& config) {
    // The types ask about each text that they would refuse or change, also inside a path.
    std::vector<std::string> asked;
    schema.legacy.keeps = [&](std::string_view text) { return !asked.emplace_back(text).empty(); };
    // Entries with such a key, by their paths in lower case.
    std::multimap<std::string, std::pair<std::string, std::vector<std::string>>> shifting;
    const Visit note = [&](const Node& named, const model::Element&) {
        auto texts = std::exchange(asked, {});
        // A union asks each of its members, and another may take the text with no help.
        std::erase_if(texts, [&](const std::string& text) {
            return std::ranges::none_of(valuesOf(named), [&](const Node* leaf) {
                return leaf->value().find(text) != std::string_view::npos && model::isLegacy(*leaf);
            });
        });
        asked.clear();
        for (const auto& text : texts) {
            if (text.find_first_not_of("0123456789abcdefABCDEF:-") != std::string::npos ||
                text == base::lowerCase(text))
                kept_.insert(text);
        }
        if (!texts.empty() && named.schema().isMultiple()) {
            auto path = model::pathOf(named);
            shifting.emplace(base::lowerCase(path), std::pair(path, std::move(texts)));
        }
        for (const auto* leaf : valuesOf(named)) {
            if (!model::isClearText(leaf->schema(), leaf->value())) continue;
            try {
                if (auto end = endOf(*leaf, leaf->value()); !hashes_.contains(end))
                    hashes_.emplace(
                        end, endOf(*leaf, model::hashPassword(leaf->schema(), leaf->value())));
            } catch (const Error& error) {
                log::warning("a password in {} stays in clear: {}", leaf->schema().path(),
                             error.message);
            }
        }
    };
    store.forEachText([&](std::string_view text) { forEachNamed(schema, text, note); });

    schema.legacy = model::Legacy::everything();
    const Visit findTwins = [&](const Node& named, const model::Element&) {
        const auto path = named.schema().isMultiple() ? model::pathOf(named) : "";
        for (auto [twin, end] = shifting.equal_range(base::lowerCase(path)); twin != end; ++twin) {
            const auto& [spelled, keys] = twin->second;
            if (spelled != path) kept_.insert(keys.begin(), keys.end());
        }
    };
    if (!shifting.empty())
        store.forEachText([&](std::string_view text) { forEachNamed(schema, text, findTwins); });

    forEachNamed(schema, config, [&](const Node& named, const model::Element&) {
        for (const auto* leaf : valuesOf(named)) {
            const auto value = leaf->value();
            if (leaf->schema().isHashed && hashes_.contains(endOf(*leaf, value))) {
                changes_.push_back(fmt::format("the password in {} was in clear, and is now hashed",
                                               model::pathOf(*leaf->parent(), leaf->schema())));
            } else if (leaf->schema().isHexadecimal && model::isLegacy(*leaf) &&
                       !kept_.contains(value)) {
                changes_.push_back(fmt::format("{} had {}, which is now read in its canonical form",
                                               model::pathOf(*leaf), base::inQuotes(value)));
            }
        }
    });
}

/// The release that stored the data has judged it, so whatever fails now is due to today's rules.
void Migration::findBrokenConstraints(StoreFile& store, const model::SchemaPtr& schema,
                                      const std::string& config) {
    const auto tree = emptyTree(schema);
    model::ChangeSet changes(*tree);
    applyStored(changes, config, {}, [&](const Node& node) {
        excused_.insert(model::excuseOf(node));
        return true;
    });
    changes.commit();
    std::set<std::pair<const Node*, const model::SchemaNode*>> withTwins;
    const auto excuse = [&](const Error& error) {
        const auto* node = model::Path::resolve(*schema, error.path).value().find(tree->root);
        if (node == nullptr || error.cause == ErrorCause::MissingChoice) return;
        excused_.insert(model::excuseOf(*node));
        if (error.cause == ErrorCause::NotUnique)
            withTwins.emplace(node->parent(), &node->schema());
    };
    model::Validator(skippedLeafrefsIn(store.get(skippedLeafrefsItem), *schema))
        .checkAll(*tree, excuse);
    // That named only the later of two twins.
    for (const auto& [parent, list] : std::exchange(withTwins, {})) {
        for (const auto& entry : parent->all(*list))
            model::Constraints{tree.get(), nullptr, nullptr, excuse}.checkUnique(entry);
    }
}

model::Legacy Migration::legacy() const { return legacyOf(kept_, excused_); }

std::string Migration::rewritten(std::string text) const {
    std::size_t count = 0;
    for (auto at = text.find(">$0$"); at != std::string::npos; at = text.find(">$0$", at + 1))
        ++count;
    if (hashes_.empty() || count == 0) return text;
    auto isPassword = findPasswords(*schema_, text);
    // Where the text cannot be understood, no password may stay in it.
    if (isPassword.size() != count) isPassword.assign(count, true);
    std::string out;
    std::string_view rest = text;
    for (const bool mustGo : isPassword) {
        const auto start = rest.find(">$0$") + 1;
        out += rest.substr(0, start);
        rest.remove_prefix(start);
        const auto found = hashes_.find(rest.substr(0, rest.find('>', rest.find('<')) + 1));
        if (!mustGo || found == hashes_.end()) continue;
        out += found->second;
        // The last character may start the next match.
        rest.remove_prefix(found->first.size() - 1);
        out.pop_back();
    }
    return out.append(rest);
}

void Migration::write(StoreFile& store) const {
    const auto original =
        store.upgrade([this](std::string text) { return rewritten(std::move(text)); },
                      {{Store::legacyItem, itemOf(kept_, excused_)}});
    for (const auto& change : changes_) log::warning("{}", change);
    log::warning("the store now has format {}; the original is saved as {}{}", Store::formatVersion,
                 original.string(), hashes_.empty() ? "" : ", with its passwords in clear");
}

}  // namespace backplane::server
