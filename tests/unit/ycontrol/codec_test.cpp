#include <gtest/gtest.h>

#include <set>

#include "base/text.hpp"
#include "model/tree/anydata.hpp"
#include "model/tree/bind.hpp"
#include "tests/unit/support/libyang_tree.hpp"
#include "tests/unit/support/store.hpp"
#include "ycontrol/wire/layout.hpp"

namespace backplane::test {
namespace {

using namespace ycontrol;

struct Field {
    std::string name;
    std::variant<std::string*, std::uint32_t*, Number*, bool*, Any*, Strings*> member;
    bool isRequired = false;
    std::string_view allowed{};
};

/// Lists the members of a message. With `grow`, it first gives it every list and optional part.
struct Fields {
    void text(const char* name, std::string& value) { required(name, value); }
    void markup(const char* name, std::string& value) { required(name, value); }
    void required(const char* name, auto& value) { all.push_back({name, &value, true}); }
    void leaf(const char* name, auto& value) { all.push_back({name, &value}); }
    void flag(const char* name, bool& value) { leaf(name, value); }
    void boolean(const char* name, bool& value, std::optional<bool> /*fallback*/ = {}) {
        leaf(name, value);
    }
    void any(const char* name, Any& value) {
        all.push_back({name, &value, std::string_view(name) == "reply"});
    }
    void anyOrFlag(const char* name, Any& value, const char* /*otherwise*/) { leaf(name, value); }
    void formerly(const char* /*name*/, Any& /*value*/) {}
    void content(Any& value) { required("content", value); }
    void texts(const char* name, Strings& values) { leaf(name, values); }
    void list(const char* name, Strings& values) { leaf(name, values); }
    void oneOf(const char* name, std::string& value, std::string_view allowed,
               bool isRequired = false) {
        all.push_back({name, &value, isRequired, allowed});
    }
    template <class T>
    void list(const char* /*name*/, std::vector<T>& items) {
        if (grow) items.resize(2);
        for (auto& item : items) layout(*this, item);
    }
    template <class T>
    void group(const char* /*name*/, std::optional<T>& item) {
        if (grow) item.emplace(T{});
        if (item) layout(*this, *item);
    }
    void ours(auto& item) { group("backplane", item); }

    bool grow;
    std::vector<Field> all{};
};

std::vector<Field> fieldsOf(Message& message, bool grow) {
    Fields fields{grow};
    std::visit([&](auto& body) { layout(fields, body); }, message.body);
    fields.ours(message.ours);
    return fields.all;
}

model::SchemaPtr protocol() {
    return loadSchema(
        {"yumaworks-ycontrol", "yumaworks-sil-sa", "yumaworks-db-api", "backplane-bus"});
}

void fill(const Field& field, std::uint32_t number) {
    const auto word = "v" + std::to_string(number);
    if (const auto* text = std::get_if<std::string*>(&field.member)) {
        const auto words = base::split(field.name == "flags" ? "keys oper" : field.allowed, ' ');
        const bool isFree =
            field.name == "text" || field.name.ends_with("path") || field.name == "error-message";
        **text = !words.empty() ? words[number % words.size()]
                 : isFree       ? word + " <&'\"\r\n]]> é"
                                : word;
    }
    if (const auto* value = std::get_if<std::uint32_t*>(&field.member)) **value = number;
    if (const auto* value = std::get_if<Number*>(&field.member)) **value = number % 256;
    if (const auto* value = std::get_if<bool*>(&field.member)) **value = !**value;
    if (const auto* value = std::get_if<Any*>(&field.member))
        (*value)->xml = "<a xmlns=\"urn:a\">" + word + "</a>";
    if (const auto* value = std::get_if<Strings*>(&field.member))
        **value = {word + "b", word + "a"};
}

/// Leaves one case of each choice whose cases are separate members.
void chooseCases(Body& body, bool first) {
    if (auto* request = std::get_if<RegisterRequest>(&body)) {
        for (auto& registration : request->registrations) {
            registration.streamCallback = first ? StreamCallback{"s"} : StreamCallback{"", true};
        }
    }
    if (auto* response = std::get_if<GetResponse>(&body)) {
        if (first) response->result.entries.clear();
        if (!first) response->result.one = {};
    }
}

std::string describe(Message& message) {
    auto out = base::join({std::string(nameOf(message.body)), std::to_string(message.id),
                           std::to_string(int(message.type)), message.serverId, message.subsysId},
                          " ");
    for (const auto& field : fieldsOf(message, false)) {
        out += "\n" + field.name + " ";
        std::visit(
            [&]<class T>(T* value) {
                if constexpr (std::is_same_v<T, Any>) {
                    out += value->element != nullptr ? model::contentAsXml(*value->element)
                                                     : value->xml;
                } else {
                    out += testing::PrintToString(*value);
                }
            },
            field.member);
    }
    return out;
}

template <std::size_t... Index>
std::vector<Body> everyBody(std::index_sequence<Index...> /*all*/) {
    return {Body(std::in_place_index<Index>)...};
}

/// One message of each kind. `round` varies the words of enumerations and the cases of choices.
std::vector<Message> everyMessage(bool full, std::uint32_t round) {
    std::vector<Message> messages;
    for (auto& body : everyBody(std::make_index_sequence<std::variant_size_v<Body>>())) {
        auto& message = messages.emplace_back(Message{
            round + 1, MessageType(round), full ? "server1" : "", "card1", std::move(body)});
        auto number = round;
        for (const auto& field : fieldsOf(message, full)) {
            if (full || field.isRequired) fill(field, ++number);
        }
        chooseCases(message.body, round % 2 == 0);
    }
    return messages;
}

void noteNodes(const lyd_node* first, std::set<const lysc_node*>& seen) {
    for (const auto* node = first; node != nullptr; node = node->next) {
        seen.insert(node->schema);
        noteNodes(lyd_child(node), seen);
    }
}

constexpr std::uint32_t rounds = std::uint32_t(MessageType::BusError) + 1;

class Codec : public testing::TestWithParam<bool> {};

TEST_P(Codec, EveryMessageIsValidAndDecodesToWhatWasSent) {
    for (std::uint32_t round = 0; round < rounds && !HasFailure(); ++round) {
        for (auto& message : everyMessage(GetParam(), round)) {
            const auto frame = encode(message);
            LibyangTree tree(*protocol(), frame);
            EXPECT_TRUE(tree.parsed && lyd_validate_all(&tree.first, nullptr, LYD_VALIDATE_PRESENT,
                                                        nullptr) == LY_SUCCESS)
                << tree.lastError() << "\n"
                << frame;
            Message received;
            decode(frame, received);
            EXPECT_EQ(describe(received), describe(message));
        }
    }
}

INSTANTIATE_TEST_SUITE_P(Fields, Codec, testing::Bool(),
                         [](const auto& run) { return run.param ? "Full" : "Minimal"; });

TEST(CodecLayout, ReachesEveryNodeOfTheProtocol) {
    std::set<const lysc_node*> seen;
    for (const auto& messages :
         {everyMessage(true, 0), everyMessage(true, 1), everyMessage(false, 0)}) {
        for (const auto& message : messages)
            noteNodes(LibyangTree(*protocol(), encode(message)).first, seen);
    }
    for (const auto* node : protocol()->nodes()) {
        if (!node->isData() || node->ancestor(1).name != "ycontrol") continue;
        EXPECT_TRUE(seen.contains(node->compiled)) << node->path();
    }
}

TEST(CodecInput, AFrameWithABrokenEnvelopeOrBodyIsRefused) {
    const auto frame = encode(
        {1, MessageType::ServerRequest, "server1", "card1", ContinueTransaction{"7", "apply"}});
    const std::vector<std::pair<std::string, std::string>> faults{
        {">1<", ">0<"},
        {">1<", ">4294967296<"},
        {"server-request", "other"},
        {"card1", "1 card"},
        {"apply", "other"},
        {"<transaction-id>7</transaction-id>", ""},
        {"yumaworks-ycontrol", "other"},
        {"</ycontrol>", ""}};
    for (const auto& [good, bad] : faults) {
        Message message;
        EXPECT_THROW(
            decode(std::string(frame).replace(frame.find(good), good.size(), bad), message),
            base::Error)
            << good;
    }
}

}  // namespace
}  // namespace backplane::test
