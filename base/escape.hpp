#pragma once

#include <string>
#include <string_view>

namespace backplane::base {

/// Appends character data. Characters that XML cannot carry become U+FFFD.
void appendXmlText(std::string& out, std::string_view text);
/// Appends ` name="value"`.
void appendXmlAttribute(std::string& out, std::string_view name, std::string_view value);
/// Appends a JSON string, with its quotes.
void appendJsonString(std::string& out, std::string_view text);

/// An XPath expression whose value is `text`.
[[nodiscard]] std::string xpathLiteral(std::string_view text);

/// `<name>text</name>`, with the text escaped.
[[nodiscard]] std::string xmlLeaf(std::string_view name, std::string_view text);
/// `<name xmlns="ns">content</name>`, where the content is XML already.
[[nodiscard]] std::string xmlElement(std::string_view name, std::string_view content,
                                     std::string_view ns = {});

}  // namespace backplane::base
