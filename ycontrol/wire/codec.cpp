#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "ycontrol/wire/layout.hpp"

namespace backplane::ycontrol {
namespace {

using namespace std::string_view_literals;
using base::Error;
using model::Element;

constexpr auto envelopeNs = "http://yumaworks.com/ns/yumaworks-ycontrol"sv;
constexpr auto silNs = "http://yumaworks.com/ns/yumaworks-sil-sa"sv;
constexpr auto dbApiNs = "http://yumaworks.com/ns/yumaworks-db-api"sv;
constexpr auto ourNs = "urn:backplane:bus"sv;

constexpr std::array typeNames{"server-event"sv,  "server-request"sv, "server-response"sv,
                               "subsys-event"sv,  "subsys-request"sv, "subsys-response"sv,
                               "ycontrol-error"sv};

// In the order of Body.
constexpr std::array bodyNames{"ok"sv,
                               "error"sv,
                               "shutdown-event"sv,
                               "config-request"sv,
                               "config-response"sv,
                               "register-request"sv,
                               "start-transaction"sv,
                               "continue-transaction"sv,
                               "transaction-response"sv,
                               "cancel-transaction"sv,
                               "trigger-replay"sv,
                               "load-event"sv,
                               "bundle-load-event"sv,
                               "get-request"sv,
                               "get-response"sv,
                               "notification"sv,
                               "rpc-request"sv,
                               "rpc-response"sv,
                               "action-request"sv,
                               "action-response"sv,
                               "trans-start-hook"sv,
                               "trans-complete-hook"sv,
                               "hook-get-request"sv,
                               "hook-get-response"sv,
                               "stream-callback-event"sv,
                               "commit-completeness-hook"sv,
                               "register-request"sv,
                               "edit-request"sv,
                               "getconfig"sv,
                               "config"sv,
                               "subrpc-request"sv,
                               "subrpc-response"sv,
                               "db-lock-init"sv,
                               "db-lock"sv,
                               "db-lock-response"sv,
                               "db-unlock"sv,
                               "piece"sv,
                               "credit"sv,
                               "progress"sv,
                               "verify-request"sv,
                               "verify-response"sv,
                               "edits-ahead"sv,
                               "publish"sv,
                               "epoch-request"sv,
                               "epoch-response"sv};
static_assert(bodyNames.size() == std::variant_size_v<Body>);
constexpr std::size_t shutdownIndex = 2;
constexpr std::size_t firstOfOurs =
    std::size_t(std::ranges::find(bodyNames, "piece"sv) - bodyNames.begin());

constexpr bool isOfDbApi(std::size_t index) {
    return index >= firstOfOurs - 10 && index < firstOfOurs;
}

class Writer {
public:
    void open(std::string_view name, std::string_view ns = {}) {
        out.append(1, '<').append(name);
        if (!ns.empty()) out.append(" xmlns=\"").append(ns).push_back('"');
        out += '>';
    }
    void close(std::string_view name) { out.append("</").append(name).push_back('>'); }

    void text(std::string_view name, std::string_view value) {
        open(name);
        base::appendXmlText(out, value);
        close(name);
    }
    /// Text that is itself XML, which escapes would make a third longer.
    void markup(std::string_view name, std::string_view value) {
        if (value.find('\r') != std::string_view::npos ||
            value.find("]]>") != std::string_view::npos)
            return text(name, value);
        open(name);
        out.append("<![CDATA[").append(value).append("]]>");
        close(name);
    }
    void required(std::string_view name, const std::string& value) { text(name, value); }
    void required(std::string_view name, std::uint32_t value) { text(name, std::to_string(value)); }
    void leaf(std::string_view name, const std::string& value) {
        if (!value.empty()) text(name, value);
    }
    void leaf(std::string_view name, const Number& value) {
        if (value) required(name, *value);
    }
    void oneOf(std::string_view name, const std::string& value, std::string_view /*allowed*/,
               bool /*required*/ = false) {
        leaf(name, value);
    }
    void flag(std::string_view name, bool value) {
        if (value) out.append(1, '<').append(name).append("/>");
    }
    void boolean(std::string_view name, bool value, std::optional<bool> fallback = false) {
        if (value != fallback) text(name, value ? "true" : "false");
    }
    void any(std::string_view name, const Any& value) {
        if (value.xml.empty()) return;
        open(name);
        out += value.xml;
        close(name);
    }
    void formerly(std::string_view name, const Any& value) { any(name, value); }
    void content(const Any& value) { out += value.xml; }
    void anyOrFlag(std::string_view name, const Any& value, std::string_view otherwise) {
        any(name, value);
        flag(otherwise, value.xml.empty());
    }
    void texts(std::string_view name, const Strings& values) {
        for (const auto& value : values) text(name, value);
    }
    void list(std::string_view name, const Strings& values) { texts(name, values); }
    template <class T>
    void list(std::string_view name, const std::vector<T>& items) {
        for (const auto& item : items) nested(name, item);
    }
    template <class T>
    void group(std::string_view name, const std::optional<T>& item) {
        if (item) nested(name, *item);
    }
    template <class T>
    void ours(const std::optional<T>& item) {
        if (item) nested("backplane", *item, ourNs);
    }
    template <class T>
    void nested(std::string_view name, const T& item, std::string_view ns = {}) {
        open(name, ns);
        layout(*this, item);
        if constexpr (requires { item.encodedEdits; }) {
            auto size = out.size() + 1024;
            for (const auto& part : item.encodedEdits) size += part.size();
            if (!item.encodedEdits.empty()) out.reserve(size);
            for (const auto& part : item.encodedEdits) out += part;
        }
        close(name);
    }

    std::string out;
};

void appendEdit(std::string& out, const auto& edit) {
    Writer writer{std::move(out)};
    writer.nested("edit", edit);
    out = std::move(writer.out);
}

/// Takes nodes in any order, and passes over those that it does not know.
class Reader {
public:
    explicit Reader(const Element& element) : element_(element) {}

    void text(std::string_view name, std::string& value) const { value = need(name).text(); }
    void markup(std::string_view name, std::string& value) const { text(name, value); }
    void required(std::string_view name, std::string& value) const {
        value = base::trim(need(name).text());
    }
    void required(std::string_view name, std::uint32_t& value) const {
        const auto number = base::toNumber(base::trim(need(name).text()));
        if (!number || *number > UINT32_MAX) throw fault(name, "is not a number of 32 bits");
        value = std::uint32_t(*number);
    }
    void leaf(std::string_view name, std::string& value) const { value = element_.childText(name); }
    void leaf(std::string_view name, Number& value) const {
        if (element_.child(name) != nullptr) required(name, value.emplace());
    }
    void oneOf(std::string_view name, std::string& value, std::string_view allowed,
               bool isRequired = false) const {
        if (!isRequired && element_.child(name) == nullptr) return;
        required(name, value);
        for (auto rest = allowed; !rest.empty();) {
            const auto word = rest.substr(0, rest.find(' '));
            if (word == value) return;
            rest.remove_prefix(std::min(word.size() + 1, rest.size()));
        }
        throw fault(name, fmt::format("must be one of: {}", allowed));
    }
    void flag(std::string_view name, bool& value) const { value = element_.child(name) != nullptr; }
    void boolean(std::string_view name, bool& value, std::optional<bool> fallback = false) const {
        std::string word;
        oneOf(name, word, "true false");
        value = word.empty() ? fallback.value_or(false) : word == "true";
    }
    void any(std::string_view name, Any& value) const { value.element = element_.child(name); }
    void formerly(std::string_view name, Any& value) const {
        any(name, value);
        if (value.content() == nullptr) value = {};
    }
    void content(Any& value) const { value.element = &element_; }
    void anyOrFlag(std::string_view name, Any& value, std::string_view /*otherwise*/) const {
        any(name, value);
    }
    void texts(std::string_view name, Strings& values) const {
        for (const auto& child : element_.children()) {
            if (child.name() == name) values.emplace_back(child.text());
        }
    }
    void list(std::string_view name, Strings& values) const {
        texts(name, values);
        for (auto& value : values) value = std::string(base::trim(value));
    }
    template <class T>
    void list(std::string_view name, std::vector<T>& items) const {
        for (const auto& child : element_.children()) {
            if (child.name() == name) read(child, items.emplace_back());
        }
    }
    template <class T>
    void group(std::string_view name, std::optional<T>& item) const {
        if (const auto* child = element_.child(name)) read(*child, item.emplace(T{}));
    }
    template <class T>
    void ours(std::optional<T>& item) const {
        group("backplane", item);
    }
    template <class T>
    static void read(const Element& element, T& item) {
        const Reader reader(element);
        layout(reader, item);
        if constexpr (Is<T, RegisterRequest> || Is<T, Registration>) reader.refuseOthers(item);
    }

    /// To pass over a registration would leave its callback uncalled. A writer puts back all that
    /// was understood.
    void refuseOthers(const auto& item) const {
        Writer understood;
        layout(understood, item);
        for (const auto& child : element_.children()) {
            const auto name = child.name();
            if (name.empty() || name == "revision" ||
                understood.out.find(fmt::format("<{}>", name)) != std::string::npos ||
                understood.out.find(fmt::format("<{}/>", name)) != std::string::npos ||
                name == "backplane")
                continue;
            throw Error(ErrorTag::OperationNotSupported,
                        fmt::format("this server cannot honour {} in {}", base::inQuotes(name),
                                    element_.name()));
        }
    }

    [[nodiscard]] Error fault(std::string_view name, std::string_view cause) const {
        return {ErrorTag::MalformedMessage,
                fmt::format("{} in {} {}", name, element_.name(), cause)};
    }

    [[nodiscard]] const Element& need(std::string_view name) const {
        const auto* child = element_.child(name);
        if (child == nullptr) throw fault(name, "is missing");
        return *child;
    }

private:
    const Element& element_;
};

template <std::size_t... Index>
void readBody(const Element& element, Body& body, bool isDbApi,
              std::index_sequence<Index...> /*all*/) {
    if (!((bodyNames[Index] == element.name() &&
           (Index <= shutdownIndex || isOfDbApi(Index) == isDbApi) &&
           (Reader::read(element, body.emplace<Index>()), true)) ||
          ...)) {
        throw Error(ErrorTag::OperationNotSupported,
                    "there is no message " + base::inQuotes(element.name()));
    }
}

const Element& bodyElement(const Element& root, bool isDbApi) {
    for (const auto* name : {"ok", "error"}) {
        if (const auto* found = root.child(name)) return *found;
    }
    const auto& payload = Reader(root).need("payload");
    if (const auto* found = payload.child("shutdown-event")) return *found;
    const auto* message = Reader(payload).need(isDbApi ? "db-api" : "sil-sa").first;
    if (message == nullptr) throw Error(ErrorTag::MalformedMessage, "the payload holds no message");
    return *message;
}

}  // namespace

std::string_view nameOf(const Body& body) { return bodyNames.at(body.index()); }

bool isSubsystemName(std::string_view name) { return base::isName(name); }

std::string encode(const Message& message) {
    const auto index = message.body.index();
    const bool isDbApi = isOfDbApi(index) || (message.isDbApi && index < shutdownIndex);
    const auto service = isDbApi ? "db-api"sv : "sil-sa"sv;
    Writer writer;
    writer.out.reserve(1024);
    writer.open("ycontrol", envelopeNs);
    writer.required("message-id", message.id);
    writer.text("message-type", typeNames.at(std::size_t(message.type)));
    writer.text("server-id", message.serverId);
    writer.text("subsys-id", message.subsysId);
    writer.text("service-id",
                index == shutdownIndex || message.type == MessageType::BusError ? "*" : service);
    if (index >= shutdownIndex) writer.open("payload");
    if (index > shutdownIndex) writer.open(service, isDbApi ? dbApiNs : silNs);
    std::visit(
        [&](const auto& body) {
            writer.nested(bodyNames.at(index), body, index >= firstOfOurs ? ourNs : "");
        },
        message.body);
    if (index > shutdownIndex) writer.close(service);
    if (index >= shutdownIndex) writer.close("payload");
    writer.ours(message.ours);
    writer.close("ycontrol");
    return std::move(writer.out);
}

void appendEncoded(std::string& out, const Edit& edit) { appendEdit(out, edit); }

void appendEncoded(std::string& out, const EditsAhead::Entry& edit) { appendEdit(out, edit); }

void decode(std::string_view frame, Message& message, const model::Limits& limits) {
    message.document = std::make_shared<model::Document>(model::Document::fromXml(frame, limits));
    const auto& root = message.document->root();
    if (root.name() != "ycontrol" || root.ns() != envelopeNs) {
        throw Error(ErrorTag::MalformedMessage,
                    fmt::format("the root is not ycontrol in namespace {}", envelopeNs));
    }
    const Reader reader(root);
    std::uint32_t id = 0;
    reader.required("message-id", id);
    if (id == 0) throw reader.fault("message-id", "starts from 1");
    const auto* type = std::ranges::find(typeNames, root.childText("message-type"));
    if (type == typeNames.end()) throw reader.fault("message-type", "is missing or unknown");
    message.id = id;
    message.type = MessageType(type - typeNames.begin());
    reader.leaf("server-id", message.serverId);
    if (!isSubsystemName(root.childText("subsys-id")))
        throw reader.fault("subsys-id", "is not a name of 1 to 64 characters");
    reader.required("subsys-id", message.subsysId);
    std::string service;
    reader.oneOf("service-id", service, "sil-sa db-api *", true);
    const auto* payload = root.child("payload");
    message.isDbApi =
        service == "db-api" || (payload != nullptr && payload->child("db-api") != nullptr);
    reader.ours(message.ours);
    readBody(bodyElement(root, message.isDbApi), message.body, message.isDbApi,
             std::make_index_sequence<bodyNames.size()>());
}

}  // namespace backplane::ycontrol
