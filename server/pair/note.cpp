#include "server/pair/note.hpp"

#include <algorithm>
#include <array>

#include "base/text.hpp"
#include "server/pair/facts.hpp"

namespace backplane::server {
namespace {

/// By the index in Note::Body.
constexpr std::array<std::string_view, std::variant_size_v<Note::Body>> kindNames{
    "", "hello", "offer", "want", "copy", "records", "ack", "joined", "bye"};

/// Calls `field` with the name on the wire and the member, for each member of the note.
template <class Field>
void forEachField(Note::Body& body, const Field& field) {
    if (auto* hello = std::get_if<notes::Hello>(&body)) {
        field("id", hello->id);
        field("endpoint", hello->endpoint);
        field("protocol", hello->protocol);
        field("format", hello->format);
        field("store", hello->store);
        field("blank", hello->isBlank);
        field("warm", hello->isWarm);
        field("epoch", hello->epoch);
        field("commit", hello->commit);
        field("active", hello->isActive);
        field("spares", hello->sparesCommits);
    } else if (auto* offer = std::get_if<notes::Offer>(&body)) {
        field("id", offer->id);
        field("epoch", offer->epoch);
        field("store", offer->store);
        field("with-startup", offer->hasStartup);
    } else if (auto* want = std::get_if<notes::Want>(&body)) {
        field("commit", want->commit);
        field("checksum", want->checksum);
        field("basis", want->basis);
    } else if (auto* copy = std::get_if<notes::Copy>(&body)) {
        field("ticket", copy->ticket);
        field("whole", copy->isWhole);
        field("continues", copy->continues);
        field("host-key", copy->hostKey);
        field("host-key.pub", copy->publicHostKey);
    } else if (auto* records = std::get_if<notes::Records>(&body)) {
        field("ticket", records->ticket);
    } else if (auto* ack = std::get_if<notes::Ack>(&body)) {
        field("ticket", ack->ticket);
    } else if (auto* bye = std::get_if<notes::Bye>(&body)) {
        field("reason", bye->reason);
        field("refused", bye->isRefusal);
        field("take-over", bye->takesOver);
        field("valid", bye->isValid);
        field("cards", bye->cards);
    }
}

std::string textOf(const std::string& value) { return value; }
std::string textOf(std::int64_t value) { return std::to_string(value); }
std::string textOf(bool value) { return flag(value); }

void readFact(const Facts& facts, const char* name, std::string& value) {
    value = facts.text(name);
}
void readFact(const Facts& facts, const char* name, std::int64_t& value) {
    value = facts.number(name);
}
void readFact(const Facts& facts, const char* name, bool& value) { value = facts.has(name); }

template <std::size_t Index = 1>
Note::Body bodyNamed(std::string_view kind) {
    if constexpr (Index == kindNames.size()) {
        return {};
    } else {
        return kindNames[Index] == kind ? Note::Body(std::in_place_index<Index>)
                                        : bodyNamed<Index + 1>(kind);
    }
}

/// A field is its length in decimal, a colon, and its bytes.
void appendField(std::string& out, std::string_view bytes) {
    ((out += std::to_string(bytes.size())) += ':') += bytes;
}

class FieldReader {
public:
    explicit FieldReader(std::string_view bytes) : rest_(bytes) {}

    std::string text() {
        const auto colon = rest_.find(':');
        const auto size = base::toNumber(rest_.substr(0, colon));
        if (colon == std::string_view::npos || !size || *size >= rest_.size() - colon)
            throw malformedNote();
        std::string field(rest_.substr(colon + 1, *size));
        rest_.remove_prefix(colon + 1 + *size);
        return field;
    }

    std::uint64_t number() {
        const auto value = base::toNumber(text());
        if (!value) throw malformedNote();
        return *value;
    }

    [[nodiscard]] bool isDone() const { return rest_.empty(); }

private:
    std::string_view rest_;
};

}  // namespace

base::Error malformedNote() { return {ErrorTag::MalformedMessage, "it sent a malformed note"}; }

std::string encodeNote(Note::Body body, std::span<const StoreFormat::Record> records) {
    Facts facts;
    forEachField(body, [&](const char* name, const auto& value) { facts[name] = textOf(value); });
    std::string out;
    appendField(out, kindNames.at(body.index()));
    appendField(out, std::to_string(facts.size()));
    for (const auto& [name, value] : facts) {
        appendField(out, name);
        appendField(out, value);
    }
    for (const auto& [commit, items, clearsHistory] : records) {
        appendField(out, std::to_string(commit.id));
        for (const auto* text : {&commit.info, &commit.redo, &commit.undo}) appendField(out, *text);
        appendField(out, std::to_string(items.size()));
        for (const auto& [name, value] : items) {
            appendField(out, name);
            appendField(out, value ? "1" : "0");
            if (value) appendField(out, *value);
        }
    }
    return out;
}

Note Note::decode(std::string_view bytes) {
    FieldReader in(bytes);
    Note note{bodyNamed(in.text())};
    Facts facts;
    for (auto left = in.number(); left > 0; --left) {
        auto& value = facts[in.text()];
        value = in.text();
    }
    forEachField(note.body, [&](const char* name, auto& value) { readFact(facts, name, value); });
    while (!in.isDone()) {
        auto& [commit, items, clearsHistory] = note.records.emplace_back();
        commit.id = std::int64_t(in.number());
        for (auto* text : {&commit.info, &commit.redo, &commit.undo}) *text = in.text();
        for (auto left = in.number(); left > 0; --left) {
            auto& value = items[in.text()];
            if (in.number() != 0) value = in.text();
        }
    }
    return note;
}

}  // namespace backplane::server
