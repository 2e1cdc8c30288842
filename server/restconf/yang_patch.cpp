// RFC 8072: many edits, in order, as one transaction.

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "model/edit/settle.hpp"
#include "model/tree/url_path.hpp"
#include "server/restconf/edit.hpp"

namespace backplane::server::restconf {
namespace {

using base::Error;
using model::EditOperation;
using model::Element;

constexpr std::string_view patchNs = "urn:ietf:params:xml:ns:yang:ietf-yang-patch";
constexpr std::size_t maxCommentLength = 1024;

/// Only `edit` may be repeated.
void checkMembers(const Element& element, std::string_view required, std::string_view optional) {
    const auto known = base::split(fmt::format("{} {}", required, optional), ' ');
    for (const auto& child : element.children()) {
        if (std::ranges::count(known, child.name()) == 0)
            throw Refusal(
                400, ErrorTag::UnknownElement,
                fmt::format("{} has no {}{}", element.name(), base::inQuotes(child.name()),
                            base::suggest(child.name(), known)));
        if (child.name() != "edit" && element.child(child.name()) != &child)
            throw Refusal(400, ErrorTag::BadElement,
                          fmt::format("{} has {} twice", element.name(), child.name()));
    }
    for (const auto& name : base::split(required, ' ')) {
        if (element.child(name) == nullptr)
            throw Refusal(400, ErrorTag::MissingElement,
                          fmt::format("{} needs {}", element.name(), name));
    }
}

std::vector<const Element*> editsOf(const Element& patch) {
    requireName(patch, "yang-patch", "ietf-yang-patch", patchNs);
    checkMembers(patch, "patch-id", "comment edit");
    std::vector<const Element*> edits;
    std::set<std::string_view> ids;
    for (const auto& edit : patch.children()) {
        if (edit.name() != "edit" || edit.isEmptyArray()) continue;
        checkMembers(edit, "edit-id operation target", "point where value");
        if (!ids.insert(edit.childText("edit-id")).second)
            throw badRequest("two edits have the id " + base::inQuotes(edit.childText("edit-id")));
        edits.push_back(&edit);
    }
    return edits;
}

/// The history's comment: the patch-id, and the client's own.
std::string commentOf(const Element& patch) {
    const auto comment = patch.childText("comment");
    auto text = base::printable(
        fmt::format("{}{}{}", patch.childText("patch-id"), comment.empty() ? "" : ": ", comment));
    auto end = std::min(text.size(), maxCommentLength);
    while (end < text.size() && (text[end] & 0xC0) == 0x80) --end;
    return text.erase(end);
}

void apply(const Element& edit, const Resource& resource, const Permissions& permissions,
           model::ChangeSet& changes, const model::EditOptions& options) {
    const auto name = edit.childText("operation");
    const bool isMove = name == "move";
    const bool isPlaced = isMove || name == "insert";
    const auto operation = isMove ? EditOperation::Merge
                           : isPlaced
                               ? EditOperation::Create
                               : model::editOperationNamed(name).value_or(EditOperation::None);
    if (operation == EditOperation::None)
        throw badRequest(
            "operation must be create, delete, insert, merge, move, replace or remove, not " +
            base::inQuotes(name));
    const auto target =
        model::parseUrlPath(*changes.tree().schema, edit.childText("target"), resource.path);
    if (target.steps.empty())
        throw badRequest("the target of an edit cannot be the datastore itself");
    target.requireComplete();
    permissions.guard(target, operation);

    const auto* where = edit.child("where");
    const auto point = edit.child("point") != nullptr
                           ? std::optional(std::string(edit.childText("point")))
                           : std::nullopt;
    if (!isPlaced && (where != nullptr || point))
        throw badRequest("where and point go with insert and move");
    const auto placement =
        isPlaced
            ? placementOf(target, where != nullptr ? std::string(edit.childText("where")) : "last",
                          point, resource.path)
            : model::Placement();

    const auto* value = edit.child("value");
    const bool needsValue =
        !isMove && operation != EditOperation::Delete && operation != EditOperation::Remove;
    if (!needsValue && value != nullptr) throw badRequest(fmt::format("{} takes no value", name));
    if (needsValue &&
        (value == nullptr || value->first == nullptr || value->first->nextMember() != nullptr))
        throw badRequest(
            fmt::format("{} needs a value that holds one {}", name, target.target()->name));
    std::optional<Payload> payload;
    if (needsValue) payload.emplace(*value->first, target, value->ns());
    const bool isMissing = isMove && target.find(changes.tree().root) == nullptr;
    // Deleting what is not there gives the right error.
    model::Editor(changes, options)
        .applyAt(target, payload ? &payload->node() : nullptr,
                 isMissing ? EditOperation::Delete : operation, placement);
}

std::string leaf(Encoding encoding, std::string_view name, std::string_view text) {
    if (encoding == Encoding::Xml) return base::xmlLeaf(name, text);
    auto out = fmt::format("\"{}\":", name);
    base::appendJsonString(out, text);
    return out + ",";
}

/// `failed` is the edit that the errors belong to, if they belong to one.
std::string statusBody(const Exchange& exchange, const Element& patch, const Element* failed,
                       const std::vector<Error>& errors) {
    const auto encoding = exchange.encoding();
    const bool isJson = encoding == Encoding::Json;
    const auto list = errorList(exchange.schema, encoding, errors);
    auto content = errors.empty() ? (isJson ? R"("ok":[null])" : "<ok/>")
                   : isJson       ? R"("errors":)" + list
                                  : base::xmlElement("errors", list);
    if (failed != nullptr) {
        content.insert(0, leaf(encoding, "edit-id", failed->childText("edit-id")));
        content = isJson ? R"("edit-status":{"edit":[{)" + content + "}]}"
                         : base::xmlElement("edit-status", base::xmlElement("edit", content));
    }
    content.insert(0, leaf(encoding, "patch-id", patch.childText("patch-id")));
    return isJson ? R"({"ietf-yang-patch:yang-patch-status":{)" + content + "}}"
                  : base::xmlElement("yang-patch-status", content, patchNs);
}

}  // namespace

Task<Response> patchData(Exchange& exchange, const Resource& resource) {
    exchange.allowParameters("");
    const auto encoding = exchange.encoding();
    const auto* body = co_await exchange.body();
    const auto& patch = *body;
    const auto edits = editsOf(patch);
    const Element* failed = nullptr;
    EditRunning goal;
    goal.comment = commentOf(patch);
    const std::function<void()> guard = [&] {
        exchange.permissions()->guard(resource.path, EditOperation::Merge);
    };
    goal.edit.apply = [&](model::ChangeSet& changes, const model::EditOptions& options) {
        const auto permissions = exchange.permissions();
        for (const auto* edit : edits) {
            base::breathe();
            apply(*(failed = edit), resource, *permissions, changes, options);
        }
        failed = nullptr;
        model::settle(changes, 0);
    };
    try {
        const auto headers =
            co_await commit(exchange, resource.path, Need::Existence, guard, std::move(goal));
        auto response = reply(encoding, 200, statusBody(exchange, patch, nullptr, {}));
        std::ranges::copy(headers, std::back_inserter(response.headers));
        co_return response;
    } catch (const Errors& errors) {
        if (isOutcomeUnknown(errors.all)) throw;
        // RFC 8072 section 2.2.
        const bool isMissing = failed != nullptr && errors.all[0].tag == ErrorTag::DataMissing;
        co_return reply(encoding, isMissing ? 404 : statusOf(errors.all[0], exchange.request),
                        statusBody(exchange, patch, failed, errors.all));
    }
}

}  // namespace backplane::server::restconf
