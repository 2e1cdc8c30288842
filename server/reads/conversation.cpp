#include "server/reads/conversation.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "model/schema/password_hash.hpp"
#include "model/tree/bind.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Element;
using model::Kind;
using model::Node;
using model::SchemaNode;

std::string upperCase(std::string text) {
    for (auto& c : text) c = c >= 'a' && c <= 'z' ? char(c - 'a' + 'A') : c;
    return text;
}

}  // namespace

/// Own keys are the last in return-keys, or stand among the values.
model::NodePtr Conversation::entryFrom(const Node& parent, const ycontrol::GetEntry& entry) {
    const auto& list = *batch_.target;
    auto node = std::make_unique<Node>(list, &parent);
    for (const auto* key : list.keys) {
        const Element* found =
            entry.values.element != nullptr ? entry.values.element->child(key->name) : nullptr;
        for (const auto& given :
             model::Chain<Element>{found == nullptr ? entry.keys.content() : nullptr}) {
            if (given.name() == key->name) found = &given;
        }
        if (found == nullptr)
            throw Error(ErrorTag::MissingElement, "an entry lacks its key " + key->name)
                .at(model::Path::of(parent, list));
        const auto value = node->insert(model::bindIdentity(*node, *key, *found)).value();
        if (!key->isHexadecimal || value == found->text()) continue;
        // The entries of a long list are not held, so only the last spelling of each is.
        if (!batch_.hasLaterRounds) fetch_.spellings.erase({&owner_, lastRespelled_[key]});
        fetch_.spellings[{&owner_, lastRespelled_[key] = value}] = found->text();
    }
    return node;
}

Conversation::Conversation(StateFetch& fetch, const Batch& batch)
    : fetch_(fetch),
      batch_(batch),
      owner_(*batch.owner),
      instance_(owner_.subsystem->instance),
      caller_{fetch.bus.newTransactionId(), fetch.request.client.user,
              fetch.request.client.address},
      report_([this](const Error& error) { Bus::reportInvalid(*owner_.subsystem, error); }) {}

std::string Conversation::keysFor(const Parent& parent, const model::Keys* last) const {
    std::string out;
    const auto add = [&](const SchemaNode& key, const std::string& text, bool isFixed) {
        auto value = model::parseValue(key, text);
        if (const auto own = fetch_.spellings.find({&owner_, text});
            key.isHexadecimal && own != fetch_.spellings.end()) {
            value.text = own->second;
        } else if (key.isHexadecimal && isRespelled_ && key.parent == batch_.target) {
            value.text = upperCase(text);
        }
        const Node leaf(key, nullptr, value);
        model::openXml(
            out, leaf, nullptr,
            isFixed ? fmt::format(R"( xmlns:ya="{}" ya:fixed-value="true")", ycontrol::attributesNs)
                    : "");
        model::closeXml(out, leaf);
    };
    const auto& target = *batch_.target;
    auto next = parent.keys.begin();
    for (unsigned depth = 1; depth < target.depth; ++depth) {
        for (const auto* key : target.ancestor(depth).keys) add(*key, *next++, true);
    }
    for (std::size_t i = 0; i < target.keys.size(); ++i) {
        const auto& fixed = batch_.step.keys[i];
        if (fixed || last != nullptr)
            add(*target.keys[i], fixed ? *fixed : (*last)[i], fixed.has_value());
    }
    return out;
}

Future<Answer> Conversation::ask(std::vector<Parent> parents, const model::Keys* last) {
    const auto& read = fetch_.request;
    const auto& select = batch_.select;
    std::vector<std::string> flags;
    if (select && select->empty()) flags.emplace_back("keys");
    if (read.state == Read::State::Operational) flags.emplace_back("config");
    if (!read.onlyConfig) flags.emplace_back("oper");
    if (last != nullptr) flags.emplace_back("getnext");
    if (read.print.defaults >= model::Defaults::ReportAll) flags.emplace_back("withdef");
    if (select && !select->empty()) flags.emplace_back("select");
    if (read.withOrigin || !read.origins.empty()) flags.emplace_back("with-origin");
    ycontrol::GetRequest request{caller_,
                                 base::join(flags, " "),
                                 std::nullopt,
                                 batch_.target->prefixedPath(),
                                 {keysFor(parents[0], last)},
                                 {batch_.matches}};
    if (batch_.target->kind == Kind::List)
        request.maxEntries = std::uint32_t(fetch_.options.getBulkMax);
    if (select) {
        auto& nodes = request.select.emplace(ycontrol::GetRequest::Select{}).nodes;
        for (const auto* child : *select)
            nodes.push_back(
                {child->name, child->module != batch_.target->module ? child->module->name : ""});
    }
    const bool isPaged = subsystem().isPaced() && batch_.target->kind == Kind::List;
    parents.erase(parents.begin());
    if (!parents.empty() || isPaged) request.ours = {std::move(parents), isPaged};
    return fetch_.bus.ask(owner_.subsystem, std::move(request), "a read");
}

bool Conversation::respell() {
    bool differs = false;
    for (std::size_t i = 0; i < batch_.step.keys.size(); ++i) {
        const auto& key = batch_.step.keys[i];
        differs |= key && batch_.target->keys[i]->isHexadecimal && upperCase(*key) != *key;
    }
    return differs && !hasFound_ && !isGone_ && !std::exchange(isRespelled_, true);
}

Future<Answer> Conversation::askForRest(std::uint32_t id, bool drop) {
    ycontrol::GetRequest request{.caller = caller_, .path = batch_.target->prefixedPath()};
    request.ours = {{}, true, id, drop};
    if (subsystem().instance == instance_)
        return fetch_.bus.ask(owner_.subsystem, std::move(request), "a read");
    Future<Answer> answer(fetch_.runtime.loop);
    answer.set({Answer::Outcome::Lost,
                Error(ErrorTag::OperationFailed, subsystem().id + " restarted during a read")});
    return answer;
}

const ycontrol::GetResponse* Conversation::responseIn(const Answer& answer, std::size_t results) {
    const auto* failure = answer.message.as<ycontrol::Failure>();
    isGone_ |= answer.outcome == Answer::Outcome::Gone;
    if (isGone_ || (failure != nullptr && isNoInstance(*failure))) return nullptr;
    if (answer.error) throw Error(*answer.error);
    const auto* response = answer.message.as<ycontrol::GetResponse>();
    if (response != nullptr &&
        (results == 1 || (response->ours && response->ours->results.size() == results - 1)))
        return response;
    if (answer.message.as<ycontrol::Ok>() == nullptr)
        report_({ErrorTag::MalformedMessage,
                 "the answer does not match the read of " + batch_.target->path()});
    return nullptr;
}

Node& Conversation::parentNode(const Parent& parent) {
    auto* node = &fetch_.snapshot.tree->root;
    auto keys = std::span(parent.keys);
    for (unsigned depth = 1; depth < batch_.target->depth; ++depth) {
        const auto& schema = batch_.target->ancestor(depth);
        const auto own = keys.first(schema.keys.size());
        keys = keys.subspan(own.size());
        auto* found = node->find(schema, own);
        node =
            found != nullptr
                ? found
                : &fetch_.graft.add(*node, Node::withKeys(schema, node, {own.begin(), own.end()}));
    }
    return *node;
}

bool Conversation::mayReport(const Node& node) {
    if (!owner_.share->narrows(node.schema())) return true;
    // The copy of an entry that the read has gathered may lack the leaf that names its owner.
    const auto& root = fetch_.snapshot.tree->root;
    const model::ViewScope running({*fetch_.snapshot.version});
    const auto verdict = owner_.share->judge(node, &root);
    if (verdict == ycontrol::Verdict::Unknown) fetch_.claims.emplace(&owner_, model::pathOf(node));
    return verdict != ycontrol::Verdict::No;
}

/// Takes out what does not belong in this read, or does not belong to this sub-agent.
void Conversation::prune(Node& node) {
    std::vector<Node*> unwanted;
    const bool wantsConfig = fetch_.request.state == Read::State::Operational;
    model::forEachChild(node, [&](Node& child) {
        const auto& schema = child.schema();
        if (schema.isKey) return;
        if ((!wantsConfig && !schema.holdsState) || !mayReport(child))
            return unwanted.push_back(&child);
        if (!schema.isTerminal()) prune(child);
        if (!model::isClearText(schema, child.value())) return;
        report_(Error(ErrorTag::InvalidValue, "a password may not be reported in clear")
                    .at(model::Path::of(node, schema)));
        unwanted.push_back(&child);
    });
    for (auto* child : unwanted) node.remove(*child);
    keepOneCase(node, node.schema(), "");
}

/// Of each choice, the active case stays, or else the first that has data.
void Conversation::keepOneCase(Node& node, const SchemaNode& owner, const std::string& activeCase) {
    for (const auto* choice : owner.members) {
        if (choice->kind != Kind::Choice) continue;
        auto kept = choice == batch_.target ? activeCase : "";
        for (const auto* branch : choice->members) {
            if (!model::hasWrittenNodes(node, *branch)) continue;
            if (kept.empty()) kept = branch->name;
            if (kept == branch->name) {
                keepOneCase(node, *branch, activeCase);
                continue;
            }
            report_(Error(ErrorTag::BadElement, fmt::format("case {} is not the active case of {}",
                                                            branch->name, choice->name))
                        .at(model::Path::of(node)));
            for (const auto* child : branch->children) {
                while (auto* stray = node.first(*child)) node.remove(*stray);
            }
        }
    }
}

void Conversation::noteOrigin(const Node& node, const std::string& origin) {
    if (origin.empty() || !node.schema().config) return;
    const auto name = origin.substr(origin.find(':') + 1);
    if (!fetch_.snapshot.tree->schema->isDerived("ietf-origin:" + name, "ietf-origin:origin")) {
        return report_(Error(ErrorTag::InvalidValue,
                             base::inQuotes(origin) + " is not an identity of ietf-origin")
                           .at(model::Path::of(node)));
    }
    fetch_.graft.setOrigin(node, name);
}

/// A leaf, a leaf-list or a choice answers with children of its parent.
void Conversation::takeSiblings(Node& parent, const ycontrol::GetResult& result) {
    const auto& target = *batch_.target;
    Node given(parent.schema(), parent.parent());
    for (const auto* key : parent.schema().keys) given.insert(parent.first(*key)->clone(&given));
    model::bindChildren(given, *result.one.values.element, report_);
    keepOneCase(given, given.schema(), result.activeCase);
    prune(given);
    for (const auto* branch : target.members) {
        if (model::hasWrittenNodes(given, *branch))
            fetch_.settler.setActiveCase(parent, target, branch->name);
    }
    for (const auto* child : target.kind == Kind::Choice ? target.children : std::vector{&target}) {
        const bool isFirst = !Graft::hasReported(parent, *child);
        while (auto* node = child->isKey ? nullptr : given.first(*child)) {
            noteOrigin(fetch_.graft.add(parent, given.remove(*node), isFirst), result.origin);
        }
    }
}

model::NodePtr Conversation::bindEntry(const Node& parent, const ycontrol::GetEntry& entry,
                                       std::optional<model::Keys>* last) {
    base::breathe();
    if (++fetch_.entries > fetch_.options.maxStateEntries) {
        throw Error(
            ErrorTag::TooBig,
            fmt::format(
                "this read has more than {} entries (--max-state-entries); {} sent the last",
                fetch_.entries - 1, subsystem().id));
    }
    try {
        auto node = entryFrom(parent, entry);
        if (last != nullptr) *last = node->keys();
        // A callback may ignore the keys, and another question may be about this entry.
        if (!batch_.step.matches(*node)) return nullptr;
        hasFound_ = true;
        if (entry.values) model::bindChildren(*node, *entry.values.element, report_);
        prune(*node);
        fetch_.settler.settleLate(*node);
        if (mayReport(*node)) return node;
    } catch (const Error& error) {
        report_(error);
    }
    return nullptr;
}

Node& Conversation::keep(Node& parent, model::NodePtr entry, const std::string& origin) {
    auto& kept = fetch_.graft.add(parent, std::move(entry));
    noteOrigin(kept, origin);
    return kept;
}

void Conversation::take(const Parent& keys, const ycontrol::GetResult& result,
                        std::optional<model::Keys>& last) {
    const auto& target = *batch_.target;
    const bool hasOne = result.one.keys || result.one.values;
    if (target.kind == Kind::Choice && !result.activeCase.empty())
        fetch_.settler.setActiveCase(parentNode(keys), target, result.activeCase);
    if (!hasOne && result.entries.empty()) return;
    auto& parent = parentNode(keys);
    if (target.isTerminal() || target.kind == Kind::Choice) {
        if (result.one.values) takeSiblings(parent, result);
        return;
    }
    for (const auto& entry : hasOne ? std::span(&result.one, 1) : std::span(result.entries)) {
        if (auto node = bindEntry(parent, entry, result.moreData ? &last : nullptr))
            keep(parent, std::move(node), result.origin);
    }
}

}  // namespace backplane::server
