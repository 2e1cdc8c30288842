#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>
#include <unordered_set>
#include <vector>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/syntax/document.hpp"

namespace backplane::model {
namespace {

/// Feeds the parser one byte at a time and counts the lines it has passed.
struct LineCounter {
    using iterator_category = std::input_iterator_tag;
    using value_type = char;
    using difference_type = std::ptrdiff_t;
    using pointer = const char*;
    using reference = const char&;

    const char* at;
    unsigned* line;

    reference operator*() const { return *at; }
    LineCounter& operator++() {
        *line += *at++ == '\n' ? 1 : 0;
        return *this;
    }
    bool operator==(const LineCounter& other) const { return at == other.at; }
};

}  // namespace

/// Builds a Document from SAX events, naming members as RFC 7951 section 4 does.
class JsonBuilder : public nlohmann::json_sax<nlohmann::json> {
public:
    explicit JsonBuilder(const Limits& limits) : limits_(limits) {}

    Document parse(std::string_view text) {
        bytes_ = text.size();
        nlohmann::json::sax_parse(LineCounter{text.data(), &line_},
                                  LineCounter{text.data() + text.size(), &line_}, this);
        return std::move(document_);
    }

    bool null() override { return scalar(Syntax::Null, ""); }
    bool boolean(bool value) override { return scalar(Syntax::Boolean, value ? "true" : "false"); }
    bool number_integer(number_integer_t value) override {
        return scalar(Syntax::Number, std::to_string(value));
    }
    bool number_unsigned(number_unsigned_t value) override {
        return scalar(Syntax::Number, std::to_string(value));
    }
    bool number_float(number_float_t /*value*/, const string_t& text) override {
        return scalar(Syntax::Number, text);
    }
    bool string(string_t& text) override { return scalar(Syntax::String, text); }
    bool binary(binary_t& /*value*/) override { return false; }

    bool start_object(std::size_t /*size*/) override {
        if (open_.size() >= limits_.depth) {
            fail("too-big", fmt::format("objects are nested more than {} deep", limits_.depth));
        }
        open_.push_back({&add(Syntax::Object)});
        return true;
    }
    bool end_object() override {
        open_.pop_back();
        return true;
    }
    bool key(string_t& text) override {
        auto& object = open_.back();
        const auto known = names_.find(text);
        const auto member =
            known != names_.end() ? *known : *names_.insert(document_.keep(text)).first;
        if (!object.members.insert(member).second) {
            fail("malformed-message", fmt::format("member {} appears twice", base::inQuotes(text)));
        }
        const auto colon = member.starts_with('@') ? std::string_view::npos : member.find(':');
        object.module =
            colon == std::string_view::npos ? object.element->ns() : member.substr(0, colon);
        object.name = member.substr(colon + 1);
        // Ignoring these would turn a delete or a move into a merge.
        if (object.element->name().starts_with('@') &&
            (object.name == "operation" || object.name == "insert")) {
            fail("unknown-attribute",
                 fmt::format("the annotation {} is not taken in JSON; use XML or YANG Patch",
                             base::inQuotes(text)));
        }
        return true;
    }
    bool start_array(std::size_t /*size*/) override {
        if (open_.empty() || open_.back().inArray) {
            fail("malformed-message", "an array must be the value of a member");
        }
        open_.back().inArray = true;
        return true;
    }
    bool end_array() override {
        open_.back().inArray = false;
        return true;
    }
    bool parse_error(std::size_t /*position*/, const std::string& /*token*/,
                     const nlohmann::json::exception& error) override {
        std::string_view text = error.what();
        text.remove_prefix(std::min(text.find("] ") + 2, text.size()));
        fail("malformed-message", "malformed JSON: " + base::printable(text.substr(0, 300)));
    }

private:
    struct Open {
        Element* element;
        Element* last = nullptr;
        std::string_view module{};
        std::string_view name{};
        bool inArray = false;
        std::set<std::string_view> members{};
    };

    [[noreturn]] void fail(std::string tag, std::string message) const {
        base::Error error(std::move(tag), std::move(message));
        error.line = line_;
        throw std::move(error);
    }

    Element& add(Syntax syntax) {
        base::breathe();
        // No XML is denser than that, and each value takes as much memory as an element.
        constexpr std::size_t bytesOfAValue = 4;
        constexpr std::size_t freeValues = 100'000;
        if (++values_ > limits_.elements)
            fail("too-big", fmt::format("the JSON has more than {} values", limits_.elements));
        if (limits_.elements != SIZE_MAX && values_ > freeValues + bytes_ / bytesOfAValue) {
            fail("too-big", fmt::format("beyond {} values, JSON may have one for each {} bytes",
                                        freeValues, bytesOfAValue));
        }
        auto& element = document_.make(Element{});
        element.line = line_;
        if (open_.empty()) {
            if (syntax != Syntax::Object) fail("malformed-message", "the JSON is not an object");
            element.tag = document_.share({.syntax = syntax}, tags_);
            document_.root_ = &element;
            return element;
        }
        auto& parent = open_.back();
        element.tag = document_.share(
            {parent.module, parent.name, nullptr, nullptr, syntax, parent.inArray}, tags_);
        // Annotations (RFC 7952) say nothing that is stored.
        if (parent.name.starts_with('@')) return element;
        (parent.last != nullptr ? parent.last->next : parent.element->first) = &element;
        parent.last = &element;
        return element;
    }

    bool scalar(Syntax syntax, std::string_view text) {
        add(syntax).setText(document_.keep(text));
        return true;
    }

    Document document_;
    Document::Tags tags_{};
    std::unordered_set<std::string_view> names_;
    Limits limits_;
    std::size_t values_ = 0;
    std::size_t bytes_ = 0;
    unsigned line_ = 1;
    std::vector<Open> open_;
};

Document Document::fromJson(std::string_view bytes, const Limits& limits) {
    const auto converted = base::fromUnicode(bytes);
    return JsonBuilder(limits).parse(converted ? *converted : bytes);
}

}  // namespace backplane::model
