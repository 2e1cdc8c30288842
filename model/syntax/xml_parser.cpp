#include <fmt/core.h>
#include <libxml/parser.h>
#include <libxml/parserInternals.h>

#include <algorithm>
#include <array>
#include <map>
#include <span>
#include <vector>

#include "base/error.hpp"
#include "base/text.hpp"
#include "model/syntax/document.hpp"

namespace backplane::model {
namespace {

using base::Error;

std::string_view view(const xmlChar* text) {
    return text != nullptr ? reinterpret_cast<const char*>(text) : std::string_view();
}

/// libxml2 compares all attributes of a tag pairwise before any callback could object.
bool hasCrowdedTag(std::string_view text, std::size_t most) {
    for (auto at = text.find('<'); at != std::string_view::npos;) {
        base::breathe();
        const auto rest = text.substr(at);
        const char* close = rest.starts_with("<!--")        ? "-->"
                            : rest.starts_with("<![CDATA[") ? "]]>"
                            : rest.starts_with("<?")        ? "?>"
                                                            : nullptr;
        at = text.find('<', close != nullptr ? text.find(close, at + 2) : at + 1);
        // No value holds a <, so the tag ends before the next one.
        auto tag = rest.substr(0, at - (text.size() - rest.size()));
        if (close != nullptr || tag.size() / 4 < most) continue;
        for (std::size_t values = 1;; ++values) {
            const auto open = tag.find_first_of("\"'>");
            if (open == std::string_view::npos || tag[open] == '>') break;
            if (values == most) return true;
            tag.remove_prefix(std::min(tag.find(tag[open], open + 1), tag.size() - 1) + 1);
        }
    }
    return false;
}

/// One text in pieces. Reading it through a callback spares libxml2 a copy, and its limit of 2 GiB.
using Pieces = std::array<std::string_view, 3>;

int readPieces(void* source, char* buffer, int size) {
    std::size_t count = 0;
    for (auto& piece : *static_cast<Pieces*>(source)) {
        const auto taken = piece.copy(buffer + count, std::size_t(size) - count);
        piece.remove_prefix(taken);
        count += taken;
    }
    return int(count);
}

}  // namespace

/// Builds a Document from libxml2's SAX events.
class XmlBuilder {
public:
    explicit XmlBuilder(const Limits& limits) : limits_(limits) {}

    Document parse(std::string_view text, bool isUtf8) {
        const auto body = base::trim(text);
        if (body.empty()) throw Error(ErrorTag::MalformedMessage, "the XML text is empty");
        if (body.size() / 4 >= limits_.attributes && hasCrowdedTag(body, limits_.attributes)) {
            throw Error(ErrorTag::TooBig,
                        fmt::format("a tag has {} attributes or more", limits_.attributes));
        }
        skipped_ = static_cast<unsigned>(std::count(text.data(), body.data(), '\n'));
        return parse(Pieces{body}, isUtf8);
    }

    Document parse(Pieces pieces, bool isUtf8) {
        static const bool ready = (xmlInitParser(), true);
        const std::unique_ptr<xmlParserCtxt, void (*)(xmlParserCtxtPtr)> context(
            ready ? xmlCreateIOParserCtxt(nullptr, nullptr, readPieces, nullptr, &pieces,
                                          XML_CHAR_ENCODING_NONE)
                  : nullptr,
            xmlFreeParserCtxt);
        if (!context) throw std::bad_alloc();
        context_ = context.get();
        xmlCtxtUseOptions(context_, XML_PARSE_NONET | XML_PARSE_NOENT | XML_PARSE_HUGE |
                                        (isUtf8 ? XML_PARSE_IGNORE_ENC : 0));
        *context_->sax = handlers();
        context_->userData = this;
        // Bytes that the declared encoding lacks are reported outside the context's handlers.
        xmlSetStructuredErrorFunc(this, context_->sax->serror);
        xmlParseDocument(context_);
        xmlSetStructuredErrorFunc(nullptr, nullptr);
        if (failure_) throw Error(std::move(*failure_));
        if (document_.root_ == nullptr)
            throw Error(ErrorTag::MalformedMessage, "the XML has no element");
        xmlDictReference(context_->dict);
        document_.names_.reset(context_->dict, xmlDictFree);
        return std::move(document_);
    }

private:
    struct Open {
        Element* element;
        Element* last;
    };

    static XmlBuilder& of(void* self) { return *static_cast<XmlBuilder*>(self); }

    static xmlSAXHandler handlers() {
        xmlSAXHandler sax{};
        sax.initialized = XML_SAX2_MAGIC;
        sax.startElementNs = [](void* self, const xmlChar* name, const xmlChar*, const xmlChar* uri,
                                int declared, const xmlChar** declarations, int count, int,
                                const xmlChar** attributes) {
            of(self).open(view(uri), view(name), {declarations, std::size_t(declared) * 2},
                          {attributes, std::size_t(count) * 5});
        };
        sax.endElementNs = [](void* self, const xmlChar*, const xmlChar*, const xmlChar*) {
            of(self).flushText(true);
            of(self).open_.pop_back();
        };
        sax.characters = [](void* self, const xmlChar* text, int length) {
            of(self).text_.append(reinterpret_cast<const char*>(text), std::size_t(length));
        };
        sax.cdataBlock = sax.ignorableWhitespace = sax.characters;
        sax.internalSubset = [](void* self, const xmlChar*, const xmlChar*, const xmlChar*) {
            of(self).stop(ErrorTag::MalformedMessage,
                          "a document type declaration (DTD) is not allowed");
        };
        sax.serror = [](void* self, xmlErrorPtr error) {
            if (error->level < XML_ERR_ERROR || error->code == XML_WAR_NS_URI) return;
            const std::string_view text = error->message != nullptr ? error->message : "";
            of(self).fail(
                ErrorTag::MalformedMessage,
                fmt::format("malformed XML: {}", base::trim(text.substr(0, text.find('\n')))));
            // Without this, libxml2 reads on to the end of the text, with no limit on depth.
            if (error->level == XML_ERR_FATAL) of(self).context_->instate = XML_PARSER_EOF;
        };
        return sax;
    }

    [[nodiscard]] unsigned line() const {
        return skipped_ + (context_->input != nullptr ? unsigned(context_->input->line) : 1);
    }

    void fail(ErrorTag tag, std::string message) {
        if (failure_) return;
        failure_.emplace(tag, std::move(message));
        failure_->line = line();
    }

    void stop(ErrorTag tag, std::string message) {
        fail(tag, std::move(message));
        xmlStopParser(context_);
    }

    void append(Element& element) {
        auto& parent = open_.back();
        (parent.last != nullptr ? parent.last->next : parent.element->first) = &element;
        parent.last = &element;
    }

    void flushText(bool closing) {
        const auto& current = open_.back();
        if (text_.size() > UINT32_MAX) return stop(ErrorTag::TooBig, "a value has 4 GiB or more");
        if (current.last == nullptr && (closing || !base::trim(text_).empty())) {
            current.element->setText(document_.keep(text_));
        } else if (!base::trim(text_).empty()) {
            auto& loose = document_.make(Element{});
            loose.setText(document_.keep(text_));
            loose.line = line();
            append(loose);
        }
        text_.clear();
    }

    void open(std::string_view ns, std::string_view name, std::span<const xmlChar*> declarations,
              std::span<const xmlChar*> attributes) {
        if (elements_ % 64 == 63) {
            // Another parse may run meanwhile, and the handler is the thread's.
            xmlSetStructuredErrorFunc(nullptr, nullptr);
            for (int i = 0; i < 64; ++i) base::breathe();
            xmlSetStructuredErrorFunc(this, context_->sax->serror);
        }
        auto& element = document_.make(Element{});
        Tag tag{ns, name};
        element.line = line();
        if (open_.empty()) {
            document_.root_ = &element;
        } else {
            flushText(false);
            tag.scope = open_.back().element->scope();
            append(element);
        }
        for (std::size_t i = 0; i < declarations.size(); i += 2) {
            // Each entry of a list declares the same again, and one record serves them all.
            auto& known = scopes_[{tag.scope, declarations[i], declarations[i + 1]}];
            if (known == nullptr)
                known = &document_.make(
                    Namespace{view(declarations[i]), view(declarations[i + 1]), tag.scope});
            tag.scope = known;
        }
        for (std::size_t i = attributes.size(); i != 0; i -= 5) {
            const auto field = attributes.subspan(i - 5, 5);
            const std::string_view value(reinterpret_cast<const char*>(field[3]),
                                         std::size_t(field[4] - field[3]));
            tag.attributes =
                &document_.make(Attribute{view(field[2]), view(field[1]), view(field[0]),
                                          document_.keep(value), tag.attributes});
        }
        element.tag = document_.share(tag, tags_);
        open_.push_back({&element, nullptr});
        if (open_.size() > limits_.depth) {
            stop(ErrorTag::TooBig,
                 fmt::format("elements are nested more than {} deep", limits_.depth));
        } else if (++elements_ > limits_.elements) {
            stop(ErrorTag::TooBig,
                 fmt::format("the XML has more than {} elements", limits_.elements));
        } else if (std::size_t(context_->nsNr) / 2 > limits_.attributes) {
            stop(ErrorTag::TooBig,
                 fmt::format("more than {} namespaces are in scope", limits_.attributes));
        }
    }

    Document document_;
    Document::Tags tags_{};
    std::map<std::tuple<const Namespace*, const xmlChar*, const xmlChar*>, const Namespace*>
        scopes_;
    Limits limits_;
    unsigned skipped_ = 0;
    std::size_t elements_ = 0;
    xmlParserCtxt* context_ = nullptr;
    std::vector<Open> open_;
    std::string text_;
    std::optional<Error> failure_;
};

Document Document::fromXml(std::string_view bytes, const Limits& limits) {
    if (const auto text = base::fromUnicode(bytes)) return XmlBuilder(limits).parse(*text, true);
    // Some writers declare UTF-16 and then emit UTF-8; text that can be read here is not UTF-16.
    const auto declaration =
        base::trim(bytes).substr(0, std::min<std::size_t>(bytes.find('>'), 100));
    const bool mislabelled = declaration.find("UTF-16") != std::string_view::npos ||
                             declaration.find("utf-16") != std::string_view::npos;
    return XmlBuilder(limits).parse(bytes, mislabelled);
}

Document Document::fromXmlFragment(std::string_view text) {
    return XmlBuilder(noLimits).parse(Pieces{"<fragment>", text, "</fragment>"}, true);
}

}  // namespace backplane::model
