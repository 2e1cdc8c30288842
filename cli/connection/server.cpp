#include "cli/connection/server.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <iostream>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/edit/stored_passwords.hpp"
#include "model/loading/compiler.hpp"
#include "model/syntax/yang_text.hpp"
#include "model/tree/bind.hpp"

namespace backplane::cli {
namespace {

using base::xmlElement;
using base::xmlLeaf;
using model::Element;

constexpr std::size_t downloadsAtOnce = 32;
/// A smaller schema compiles about as fast as an excerpt.
constexpr std::size_t fewestNodesCached = 2000;
constexpr auto contentIdPath = "/ietf-yang-library:yang-library/content-id";

std::string filterOf(const std::string& xpath) {
    std::string filter = R"(<filter type="xpath")";
    base::appendXmlAttribute(filter, "select", xpath);
    return xpath.empty() ? "" : filter + "/>";
}

std::string getOf(const std::string& xpath) { return xmlElement("get", filterOf(xpath)); }

/// The one top-level node in the reply to a <get>, or an empty one.
const Element& topOf(const model::Document& reply) {
    static const Element nothing;
    const auto* data = reply.root().child("data");
    return data != nullptr && data->first != nullptr ? *data->first : nothing;
}

/// The features of a module that its entry in the library does not list.
Words disabledIn(const Element& entry, const model::ModuleSet& modules) {
    Words features;
    const auto add = [&](const Element& part) {
        const auto* file = modules.file(part.childText("name"), part.childText("revision"));
        std::ranges::move(model::Outline(file->text).features, std::back_inserter(features));
    };
    add(entry);
    for (const auto& part : entry.children()) {
        if (part.name() == "submodule") add(part);
    }
    for (const auto& feature : entry.children()) {
        if (feature.name() == "feature") std::erase(features, feature.text());
    }
    return features;
}

void addNamesIn(model::Names& names, const Element& element) {
    for (const auto& child : element.children()) {
        model::addNames(names, child.name());
        if (child.text().starts_with('/')) model::addNames(names, child.text());
        addNamesIn(names, child);
    }
}

}  // namespace

model::NodePtr bindShown(const model::Node& parent, const model::SchemaNode& schema,
                         const Element& element) {
    return model::isMask(schema, element)
               ? std::make_unique<model::Node>(schema, &parent, model::passwordMask)
               : model::bindIdentity(parent, schema, element);
}

void bindReply(model::Node& node, const Element& element) {
    for (const auto& child : element.children()) {
        const auto& schema = model::resolveElement(node, child);
        if (schema.isKey || model::isNoInstance(schema, child)) continue;
        auto& bound = node.insert(bindShown(node, schema, child));
        if (!schema.isTerminal()) bindReply(bound, child);
    }
}

Session& Server::session() {
    if (session_) return *session_;
    auto& opened = session_.emplace(address);
    if (std::exchange(locks_, 0) > 0)
        std::cerr << "backplane: the session had ended; this is a new one, without its locks\n";
    return opened;
}

model::Document Server::ask(std::string_view operation, const std::string& label) {
    Progress progress(label);
    bool isSent = false;
    try {
        session().send(operation, &progress);
        isSent = true;
        const auto name = operation.substr(1, operation.find_first_of(" />") - 1);
        // What is interrupted may still take effect.
        hasEdits_ |= operation.starts_with("<edit-config><target><candidate/>");
        auto reply = session().receive(&progress);
        if (name == "lock" || name == "partial-lock") ++locks_;
        if (name == "unlock" || name == "partial-unlock") --locks_;
        if (name == "commit" || name == "discard-changes") hasEdits_ = false;
        return reply;
    } catch (const Failure& failure) {
        if (failure.status == Interrupted && isSent && address.isPrivate) {
            session().skipReplies();
        } else if (failure.status != Refused) {
            endSession();
        }
        throw;
    }
}

void Server::endSession() {
    session_.reset();
    hasLostEdits_ |= std::exchange(hasEdits_, false) && address.isPrivate;
}

model::Document Server::get(std::string parameters, Source source, bool withDefaults) {
    if (withDefaults)
        parameters += xmlElement("with-defaults", "report-all",
                                 "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults");
    return ask(source == Source::WithState
                   ? xmlElement("get", parameters)
                   : xmlElement("get-config",
                                xmlElement("source", source == Source::Running ? "<running/>"
                                                                               : "<candidate/>") +
                                    parameters),
               "reading");
}

model::NodePtr Server::dataIn(const model::Document& reply) {
    const auto* data = reply.root().child("data");
    if (names_ && data != nullptr) {
        const auto known = names_->size();
        addNamesIn(*names_, *data);
        if (names_->size() != known) schema_.reset();
    }
    auto root = std::make_unique<model::Node>(schema().root(), nullptr);
    if (data != nullptr) bindReply(*root, *data);
    return root;
}

model::NodePtr Server::readSubtree(const std::string& subtree, Source source, bool withDefaults) {
    return dataIn(get(xmlElement("filter", subtree), source, withDefaults));
}

model::NodePtr Server::read(const std::string& filter, Source source, bool withDefaults) {
    return dataIn(get(filterOf(filter), source, withDefaults));
}

model::NodePtr Server::readPage(const std::string& subtree, Source source, bool withDefaults,
                                const std::string& paging, std::string& next) {
    const std::string ns = "urn:ietf:params:xml:ns:yang:ietf-list-pagination";
    const auto reply =
        get(xmlElement("filter", subtree) + xmlElement("list-pagination", paging, ns + "-nc"),
            source, withDefaults);
    // The first entry has the annotations, and is the first child after its parent's keys.
    for (const auto* at = reply.root().child("data"); at != nullptr && next.empty();) {
        next = at->attribute(ns, "next").value_or("");
        at = at->first != nullptr ? at->first : at->next;
    }
    return dataIn(reply);
}

std::map<std::string, std::string> Server::cards() {
    std::map<std::string, std::string> states;
    const auto reply = ask(getOf("/backplane-subsystems:subsystems/subsystem/state"));
    for (const auto& card : topOf(reply).children())
        states.emplace(card.childText("id"), card.childText("state"));
    return states;
}

void Server::expectOnly(std::string_view text) {
    if (!shell) model::addNames(names_ ? *names_ : names_.emplace(), text);
}

bool Server::useExcerpt() {
    if (!names_) return false;
    if (!index_) {
        contentId_ = topOf(ask(getOf(contentIdPath))).childText("content-id");
        index_.emplace(fmt::format("{} {} {} {}",
                                   address.host.empty() ? address.socket : address.host,
                                   address.port, userAt(address), contentId_));
    }
    if (index_->bytes().empty()) return false;
    try {
        auto modules = model::excerptOf(index_->bytes(), *names_);
        isIndexed_ = true;
        if (!modules) return false;
        schema_ = excerpts_.emplace_back(model::compileSchema(std::move(*modules)));
        schema_->legacy = model::Legacy::everything();
    } catch (const base::Error&) {
        // The real modules will do.
    }
    return schema_ != nullptr;
}

const model::Schema& Server::schema() {
    if (schema_ || useExcerpt()) return *schema_;
    const auto expected = contentId_;
    names_.reset();
    compileAll();
    if (index_ && !isIndexed_ && contentId_ == expected &&
        schema_->nodes().size() >= fewestNodesCached)
        index_->save(model::indexOf(*schema_));
    return *schema_;
}

bool Server::has(const std::string& path) {
    const auto* node = &schema().root();
    for (const auto& name : base::split(path, '/')) {
        if (node != nullptr) node = node->child(schema().module("backplane-server"), name);
    }
    return node != nullptr;
}

void Server::usePrivateCandidate(bool isPrivate) {
    session_.reset();
    hasEdits_ = false;
    address.isPrivate = isPrivate;
    try {
        session();
    } catch (const Failure&) {
        address.isPrivate = false;
        throw;
    }
}

void Server::compileAll() {
    const auto reply = ask(getOf("/ietf-yang-library:yang-library"));
    const auto* listed = topOf(reply).child("module-set");
    if (listed == nullptr)
        throw Failure(
            Refused,
            "this user may not read /ietf-yang-library:yang-library, which lists the schemas");
    try {
        download(*listed);
    } catch (const Failure&) {
        endSession();
        throw;
    }
    contentId_ = topOf(reply).childText("content-id");
}

void Server::download(const Element& listed) {
    model::ModuleSet modules;
    const auto add = [&](const Element& entry) {
        modules.files.push_back(
            {std::string(entry.childText("name")), std::string(entry.childText("revision")), ""});
    };
    for (const auto& entry : listed.children()) {
        if (entry.first == nullptr) continue;
        add(entry);
        for (const auto& part : entry.children()) {
            if (part.name() == "submodule") add(part);
        }
    }
    for (std::span<model::ModuleFile> rest = modules.files; !rest.empty();) {
        const auto some = rest.first(std::min(rest.size(), downloadsAtOnce));
        rest = rest.subspan(some.size());
        for (const auto& file : some)
            session().send(xmlElement(
                "get-schema", xmlLeaf("identifier", file.name) + xmlLeaf("version", file.revision),
                "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"));
        for (auto& file : some) file.text = session().receive().root().childText("data");
    }
    for (const auto& entry : listed.children()) {
        if (entry.name() != "module") continue;
        modules.implemented.push_back({std::string(entry.childText("name")),
                                       std::string(entry.childText("revision")),
                                       disabledIn(entry, modules)});
    }
    schema_ = model::compileSchema(std::move(modules));
    schema_->legacy = model::Legacy::everything();
}

void Server::refresh() {
    bool isSame = false;
    try {
        isSame = session_ && topOf(ask(getOf(contentIdPath))).childText("content-id") == contentId_;
        // Without changes of its own, a private candidate follows running.
        if (session_ && address.isPrivate && !hasEdits_)
            ask(xmlElement("update", "", privateCandidateNs));
    } catch (const Failure& failure) {
        if (failure.status == Interrupted) throw;
    }
    if (!isSame) schema_.reset();
    if (std::exchange(hasLostEdits_, false))
        throw Failure(Unreachable,
                      "the session had ended, and the changes in its private candidate with it; "
                      "this command was not run");
}

}  // namespace backplane::cli
