#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <memory_resource>
#include <optional>
#include <string>
#include <string_view>

#include "base/breathe.hpp"

namespace backplane::model {

constexpr std::string_view netconfNs = "urn:ietf:params:xml:ns:netconf:base:1.0";

/// Walks a list linked through `next`.
template <class T>
struct Chain {
    const T* item;
    [[nodiscard]] Chain begin() const { return *this; }
    [[nodiscard]] Chain end() const { return {nullptr}; }
    const T& operator*() const { return *item; }
    void operator++() {
        item = item->next;
        base::breathe();
    }
    bool operator==(const Chain&) const = default;
};

/// A namespace declaration, linked to those declared before and outside it.
struct Namespace {
    std::string_view prefix;
    std::string_view uri;
    const Namespace* next = nullptr;
};

/// In JSON, an annotation of RFC 7952.
struct Attribute {
    std::string_view ns;
    std::string_view prefix;
    std::string_view name;
    std::string_view value;
    const Attribute* next = nullptr;
};

/// How an element was written: as XML, or as which kind of JSON value.
enum class Syntax : std::uint8_t {
    Xml,
    Object,
    String,
    Number,
    Boolean,
    Null,
    Empty,  ///< [null] as an item of an array.
    Array,  ///< One that has no items, or that is itself an item. Then its items are its children.
};

struct Element;

/// What many elements of a document have in common.
struct Tag {
    std::string_view ns{};
    std::string_view name{};
    const Attribute* attributes = nullptr;
    const Namespace* scope = nullptr;
    Syntax syntax = Syntax::Xml;
    bool inArray = false;
    bool isLaterItem = false;  ///< The element before it is of the same array.
    bool isQualified = false;  ///< The JSON member's name has a module's in front.
    /// An object's members that start with @. Their targets have them as attributes.
    const Element* annotations = nullptr;
};

inline constexpr Tag noTag;

/// An XML element or a JSON member, before any schema is applied. A JSON array becomes one
/// element per item. Text that follows a child element becomes a child without a name.
struct Element {
    const Tag* tag = &noTag;
    const Element* first = nullptr;
    const Element* next = nullptr;
    const char* textStart = nullptr;
    std::uint32_t textSize = 0;
    std::uint32_t line = 0;

    /// The namespace; in JSON, the module's name.
    [[nodiscard]] std::string_view ns() const { return tag->ns; }
    [[nodiscard]] std::string_view name() const { return tag->name; }
    [[nodiscard]] std::string_view text() const { return {textStart, textSize}; }
    [[nodiscard]] const Attribute* attributes() const { return tag->attributes; }
    [[nodiscard]] const Namespace* scope() const { return tag->scope; }
    [[nodiscard]] Syntax syntax() const { return tag->syntax; }
    [[nodiscard]] bool inArray() const { return tag->inArray; }
    /// It must outlive the element. Throws if it has 4 GiB.
    void setText(std::string_view kept);

    [[nodiscard]] bool isEmptyArray() const { return syntax() == Syntax::Array && !inArray(); }
    /// The next element that is no item of the same JSON array.
    [[nodiscard]] const Element* nextMember() const;
    [[nodiscard]] bool isJson() const { return syntax() != Syntax::Xml; }
    [[nodiscard]] Chain<Element> children() const { return {first}; }
    /// The first child with this local name, in any namespace.
    [[nodiscard]] const Element* child(std::string_view localName) const;
    /// That child's text without padding; empty if there is none.
    [[nodiscard]] std::string_view childText(std::string_view localName) const;
    /// The attribute in this namespace or in none.
    [[nodiscard]] std::optional<std::string_view> attribute(std::string_view attributeNs,
                                                            std::string_view localName) const;
    [[nodiscard]] std::optional<std::string_view> resolve(std::string_view prefix) const;
};

/// What a parser takes. The defaults are for text from outside.
struct Limits {
    unsigned depth = 128;
    /// The densest real data has one element in about 20 bytes; this bounds a tree's memory.
    std::size_t elements = 20'000'000;
    std::size_t attributes = 1024;  ///< On one tag. It also bounds the namespaces in scope.
    /// No XML is denser than that, and a value of JSON takes as much memory as an element.
    std::size_t bytesOfAValue = 4;
};

/// For text that Backplane may have written, which must always be read back. No data reaches this
/// depth: it is more than the deepest schema with the deepest anydata in it.
constexpr Limits noLimits{4096, SIZE_MAX, SIZE_MAX, 0};

/// Owns a tree of elements. Parsing throws a malformed-message or too-big Error with the line.
class Document {
public:
    /// Takes UTF-8, UTF-16, UTF-32 and declared encodings; refuses DTDs.
    static Document fromXml(std::string_view bytes, const Limits& limits);
    /// UTF-8 elements side by side, which become the children of the root. It has no limits.
    static Document fromXmlFragment(std::string_view text);
    /// The root is the outermost object and has no name.
    static Document fromJson(std::string_view bytes, const Limits& limits);

    [[nodiscard]] const Element& root() const { return *root_; }

private:
    friend class XmlBuilder;
    friend class JsonBuilder;

    Document() = default;

    template <class T>
    T& make(T item) {
        return *new (arena_->allocate(sizeof(T), alignof(T))) T(item);
    }
    /// The tags that were made last, by a hash of their addresses.
    using Tags = std::array<const Tag*, 256>;

    /// One that is the same as `tag`, whose texts live as long as the document.
    const Tag* share(const Tag& tag, Tags& known);
    std::string_view keep(std::string_view text) {
        if (text.empty()) return {};
        auto* copy = static_cast<char*>(arena_->allocate(text.size(), 1));
        return {copy, text.copy(copy, text.size())};
    }

    std::unique_ptr<std::pmr::monotonic_buffer_resource> arena_ =
        std::make_unique<std::pmr::monotonic_buffer_resource>(4096);
    std::shared_ptr<void> names_;
    const Element* root_ = nullptr;
};

}  // namespace backplane::model
