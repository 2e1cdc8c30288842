#include <fmt/core.h>

#include <algorithm>
#include <map>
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
        enter(Syntax::Object);
        return true;
    }
    bool end_object() override {
        if (open_.back().annotations != nullptr) annotate(open_.back());
        open_.pop_back();
        return true;
    }
    bool key(string_t& text) override {
        auto& object = open_.back();
        const auto known = names_.find(text);
        const auto member =
            known != names_.end() ? *known : *names_.insert(document_.keep(text)).first;
        if (!object.members.insert(member).second) {
            fail(ErrorTag::MalformedMessage,
                 fmt::format("member {} appears twice", base::inQuotes(text)));
        }
        object.member = tagOf(member, *object.element, !member.starts_with('@'));
        return true;
    }
    bool start_array(std::size_t /*size*/) override {
        if (open_.empty()) fail(ErrorTag::MalformedMessage, "the JSON is not an object");
        if (open_.back().member.inArray) enter(Syntax::Array);
        open_.back().member.inArray = true;
        return true;
    }
    bool end_array() override {
        auto& top = open_.back();
        if (top.element->syntax() != Syntax::Array) {
            top.member.inArray = false;
            if (!top.member.isLaterItem) add(Syntax::Array);
            return true;
        }
        if (top.last != nullptr && top.last == top.element->first &&
            top.last->syntax() == Syntax::Null) {
            retag(*top.element).syntax = Syntax::Empty;
            top.element->first = nullptr;
        }
        open_.pop_back();
        return true;
    }
    bool parse_error(std::size_t /*position*/, const std::string& /*token*/,
                     const nlohmann::json::exception& error) override {
        std::string_view text = error.what();
        text.remove_prefix(std::min(text.find("] ") + 2, text.size()));
        fail(ErrorTag::MalformedMessage, "malformed JSON: " + base::printable(text.substr(0, 300)));
    }

private:
    struct Open {
        Element* element;
        Element* last = nullptr;
        const Element* annotations = nullptr;
        Element* lastAnnotation = nullptr;
        Tag member{};  ///< Of the next value.
        std::set<std::string_view> members{};
    };

    static Tag tagOf(std::string_view member, const Element& object, bool mayHaveModule) {
        const auto colon = mayHaveModule ? member.find(':') : std::string_view::npos;
        const bool isQualified = colon != std::string_view::npos;
        return {.ns = isQualified ? member.substr(0, colon) : object.ns(),
                .name = member.substr(colon + 1),
                .isQualified = isQualified};
    }

    void enter(Syntax syntax) {
        if (open_.size() >= limits_.depth) {
            fail(ErrorTag::TooBig,
                 fmt::format("values are nested more than {} deep", limits_.depth));
        }
        open_.push_back({&add(syntax)});
    }

    /// Gives an element of this document a tag of its own.
    Tag& retag(const Element& element) {
        auto& tag = document_.make(*element.tag);
        const_cast<Element&>(element).tag = &tag;
        return tag;
    }

    void addAttribute(const Element& target, Attribute attribute) {
        attribute.next = target.attributes();
        retag(target).attributes = &document_.make(attribute);
    }

    /// RFC 7952 section 5.2. What is no annotation may be part of anyxml, so it is not refused
    /// here. It becomes an attribute of the object, with a name that no schema knows.
    void annotate(const Open& object) {
        retag(*object.element).annotations = object.annotations;
        std::map<std::pair<std::string_view, std::string_view>, const Element*> members;
        for (const auto& child : object.element->children())
            members.emplace(std::pair(child.ns(), child.name()), &child);
        const Element* target = nullptr;
        for (const auto& notes : Chain<Element>{object.annotations}) {
            if (notes.tag->isLaterItem) {
                const auto* next = target != nullptr ? target->next : nullptr;
                target = next != nullptr && next->tag->isLaterItem ? next : nullptr;
            } else {
                const auto named = tagOf(notes.name().substr(1), *object.element, true);
                target = notes.name() == "@" ? object.element : members[{named.ns, named.name}];
            }
            if (notes.syntax() == Syntax::Null || notes.isEmptyArray()) continue;
            if (target == nullptr || notes.syntax() != Syntax::Object) {
                addAttribute(*object.element, {"", "", notes.name(), ""});
                continue;
            }
            for (const auto& note : notes.children())
                addAttribute(*target, {note.tag->isQualified ? note.ns() : "", "", note.name(),
                                       note.text()});
        }
    }

    [[noreturn]] void fail(ErrorTag tag, std::string message) const {
        base::Error error(tag, std::move(message));
        error.line = line_;
        throw std::move(error);
    }

    Element& add(Syntax syntax) {
        base::breathe();
        const auto bytesOfAValue = limits_.bytesOfAValue;
        constexpr std::size_t freeValues = 100'000;
        if (++values_ > limits_.elements)
            fail(ErrorTag::TooBig,
                 fmt::format("the JSON has more than {} values", limits_.elements));
        if (bytesOfAValue != 0 && values_ > freeValues + bytes_ / bytesOfAValue) {
            fail(ErrorTag::TooBig,
                 fmt::format("beyond {} values, JSON may have one for each {} bytes", freeValues,
                             bytesOfAValue));
        }
        auto& element = document_.make(Element{});
        element.line = line_;
        if (open_.empty()) {
            if (syntax != Syntax::Object)
                fail(ErrorTag::MalformedMessage, "the JSON is not an object");
            element.tag = document_.share({.syntax = syntax}, tags_);
            document_.root_ = &element;
            return element;
        }
        auto& parent = open_.back();
        auto& tag = parent.member;
        tag.syntax = syntax;
        element.tag = document_.share(tag, tags_);
        tag.isLaterItem = tag.inArray;
        const bool isAnnotation = !tag.isQualified && tag.name.starts_with('@');
        auto*& last = isAnnotation ? parent.lastAnnotation : parent.last;
        auto*& first = isAnnotation ? parent.annotations : parent.element->first;
        (last != nullptr ? last->next : first) = &element;
        last = &element;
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
