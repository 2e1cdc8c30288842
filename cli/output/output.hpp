#pragma once

#include "base/text.hpp"
#include "cli/input/command.hpp"
#include "model/tree/node.hpp"

namespace backplane::cli {

/// Prints the children of a root or an operation, if JSON or XML was asked for.
bool printEncoded(const model::Node& node, const Invocation& given);
/// The same, or else as an indented tree, in which a list of state may be a table.
void printData(const model::Node& node, const Invocation& given, bool withTables = false);
/// The same for a notification, whose JSON or XML is not indented.
void printEvent(const model::Node& root, base::Time time, const Invocation& given);
/// One change of a path, on a line of JSON or XML. `value` is in that encoding, or empty.
void printChange(base::Time time, std::string_view operation, const std::string& path,
                 const std::string& value, const Invocation& given);
/// XML and JSON leave DEL and the C1 controls as they are, and a terminal would obey them.
[[nodiscard]] std::string withoutControls(std::string_view text, bool isJson);
/// A value for people: in quotes, with escapes, unless it is one plain word.
[[nodiscard]] std::string shown(std::string_view value);
/// A date-and-time in the local zone, to the second.
[[nodiscard]] std::string localTime(std::string_view text);

}  // namespace backplane::cli
