// watch: the notifications of a stream, or the changes or samples of a path.

#include <fmt/core.h>

#include <cmath>

#include "base/escape.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/arguments.hpp"
#include "cli/output/output.hpp"
#include "model/tree/bind.hpp"
#include "model/tree/print.hpp"
#include "model/tree/url_path.hpp"

namespace backplane::cli {
namespace {

using base::xmlElement;
using base::xmlLeaf;

constexpr std::string_view pushNs = "urn:ietf:params:xml:ns:yang:ietf-yang-push";

/// A notification may lie below the entries that it is about.
void bindEvent(const model::Schema& modules, model::Node& parent, const model::Element& element) {
    const auto* schema = parent.schema().child(modules.moduleOf(element), element.name());
    if (schema == nullptr || schema->isKey) return;
    auto& node = parent.insert(model::bindIdentity(parent, *schema, element));
    if (schema->kind == model::Kind::Notification) return bindReply(node, element);
    for (const auto& child : element.children()) bindEvent(modules, node, child);
}

std::string requestForStream(const Invocation& given) {
    if (given.every != 0 || given.running)
        throw Failure(BadUsage, "--every and --running go with a path");
    return xmlElement("create-subscription",
                      (given.words.empty() ? "" : xmlLeaf("stream", given.words[0])) +
                          (given.since.empty() ? "" : xmlLeaf("startTime", given.since)),
                      "urn:ietf:params:xml:ns:netconf:notification:1.0");
}

std::string requestForPath(const model::Schema& schema, const Invocation& given) {
    if (!given.since.empty()) throw Failure(BadUsage, "--since goes with a stream");
    const auto path = readPath(schema, given.words[0]);
    if (!path.steps.empty() && !path.target()->config && !path.target()->state)
        throw Failure(BadUsage, path.text() + " is not data");
    std::string filter;
    base::appendXmlText(filter, path.text());
    const auto period = xmlLeaf("period", std::to_string(std::lround(given.every * 100)));
    return xmlElement(
        "establish-subscription",
        xmlElement("datastore",
                   given.running ? "ietf-datastores:running" : "ietf-datastores:operational",
                   pushNs) +
            (path.steps.empty() ? "" : xmlElement("datastore-xpath-filter", filter, pushNs)) +
            (given.every != 0 ? xmlElement("periodic", period, pushNs)
                              : xmlElement("on-change", "", pushNs)),
        "urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications");
}

void printEdit(const model::Schema& schema, const model::Element& edit, base::Time time,
               const Invocation& given) {
    const auto path = model::parseUrlPath(schema, edit.childText("target"));
    model::Node root(schema.root(), nullptr);
    auto& parent = path.parent().ensure(root);
    const auto* value = edit.child("value");
    if (value != nullptr) bindReply(parent, *value);
    const auto* node = value != nullptr ? path.find(root) : nullptr;
    const auto operation = edit.childText("operation");
    if (given.json || given.xml) {
        std::string content;
        if (node != nullptr && node != &root)
            given.json ? model::printJson(content, {node}, {})
                       : model::printXml(content, *node, nullptr, {});
        return printChange(time, operation, path.text(), content, given);
    }
    const bool isLeaf = node != nullptr && node->schema().isTerminal();
    print(fmt::format("{} {} {}{}\n", localTime(base::formatTime(time)), operation,
                      base::printable(path.text()), isLeaf ? " " + shown(node->value()) : ""));
    if (node != nullptr && !isLeaf) printData(*node, given);
}

/// False for a notification that only tells of the subscription.
bool printUpdate(const model::Schema& schema, const model::Element& message, base::Time time,
                 const Invocation& given) {
    if (const auto* end = message.child("subscription-terminated"))
        throw Failure(Refused, fmt::format("the server has ended the subscription: {}",
                                           end->childText("reason")));
    if (const auto* pause = message.child("subscription-suspended"))
        hint(fmt::format("The server has suspended the subscription: {}",
                         pause->childText("reason")));
    const auto* whole = message.child("push-update");
    const auto* update = whole != nullptr ? whole : message.child("push-change-update");
    if (update == nullptr) return false;
    if (update->child("incomplete-update") != nullptr) hint("The server could not read all of it.");
    if (const auto* contents = update->child("datastore-contents")) {
        model::Node root(schema.root(), nullptr);
        bindReply(root, *contents);
        printEvent(root, time, given);
        if (root.runs().empty() && !given.json && !given.xml) print("no data\n");
    }
    const auto* changes = update->child("datastore-changes");
    for (const auto& edit :
         model::Chain<model::Element>{changes != nullptr ? changes->first->first : nullptr}) {
        if (edit.name() == "edit") printEdit(schema, edit, time, given);
    }
    return true;
}

void printNotification(Server& server, const model::Element& message, base::Time time,
                       const Invocation& given) {
    if (message.child("netconf-capability-change") != nullptr) server.refresh();
    model::Node root(server.schema().root(), nullptr);
    for (const auto& child : message.children()) {
        if (child.name() != "eventTime") bindEvent(server.schema(), root, child);
    }
    printEvent(root, time, given);
}

}  // namespace

void watch(Server& server, const Invocation& given) {
    const auto& schema = server.schema();
    const bool isPath = !given.words.empty() && given.words[0].find('/') != std::string::npos;
    const auto request = isPath ? requestForPath(schema, given) : requestForStream(given);
    Session session(server.address);
    session.send(request);
    std::ignore = session.receive();
    hint("Watching; Ctrl-C ends it.");
    try {
        for (std::size_t seen = 0; given.count == 0 || seen < given.count;) {
            const auto document = session.receive(nullptr, true);
            const auto& message = document.root();
            const auto time = base::parseTime(message.childText("eventTime")).value_or(base::now());
            if (!isPath) printNotification(server, message, time, given);
            if (!isPath || printUpdate(schema, message, time, given)) ++seen;
        }
    } catch (const Failure& failure) {
        if (failure.status != Interrupted) throw;
    }
}

}  // namespace backplane::cli
