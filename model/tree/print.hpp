#pragma once

#include <climits>
#include <functional>
#include <string>

#include "model/tree/path.hpp"
#include "model/tree/picks.hpp"

namespace backplane::model {

/// The modes of RFC 6243.
enum class Defaults : std::uint8_t { Explicit, Trim, ReportAll, Tagged };

[[nodiscard]] std::optional<Defaults> defaultsNamed(std::string_view name);

/// One of ietf-list-pagination. Its value needs no escapes.
struct Annotation {
    std::string name;
    std::string value;
    bool isNumber = false;
};

struct PrintOptions {
    Defaults defaults = Defaults::Explicit;
    Visible visible{};
    const Picks* picks = nullptr;  ///< Null prints everything.
    /// Levels to print, counted from each node that is picked whole.
    unsigned depth = UINT_MAX;
    /// Names an identity of ietf-origin for a node; it is printed where it differs from above.
    std::function<std::string_view(const Node&)> origin{};
    bool hidePasswords = false;  ///< Prints **** for a leaf marked ncx:password.
    bool withMarks = false;      ///< Adds what Backplane needs to read each value back as it is.
    bool onlyState = false;      ///< Prints configuration only where it leads to state.
    bool tagsByValue = false;    ///< Tagged also marks configuration that was set to its default.
    bool keysPastDepth = true;   ///< An entry at the last level keeps its keys.
    /// The first entry of a page, with what is said of the page. Each entry has at least its keys.
    const Node* pageStart = nullptr;
    std::vector<Annotation> pageNotes{};
    /// Follows each list entry, and may visit more that the tree does not hold.
    std::function<void(const Node& entry, const std::function<void(const Node&)>& visit)>
        following{};
    /// Takes the output so far, whenever that is large and final. If it or `following` throws, the
    /// open XML elements are closed.
    std::function<void(std::string part)> drain{};

    /// False for a node that the mode or the predicate leaves out.
    [[nodiscard]] bool shows(const Node& node) const;
};

/// What was written, for Backplane itself to read.
inline const PrintOptions losslessly{.withMarks = true};

/// The attribute that a value needs to pass through XML unchanged. Most need none.
[[nodiscard]] std::string markOf(const Node& node);

/// Appends one element. Its namespace is declared unless it is that of `context`.
void printXml(std::string& out, const Node& node, const Module* context,
              const PrintOptions& options);
/// Appends the elements of these nodes, which are in order, each with its namespace.
void printXml(std::string& out, const NodeSet& nodes, const PrintOptions& options);
/// Appends the elements inside `node`. Those of a root or an operation declare their namespace.
void printXmlChildren(std::string& out, const Node& node, const PrintOptions& options);
/// Appends the start tag, with `attributes` as they are, and the node's value.
void openXml(std::string& out, const Node& node, const Module* context,
             std::string_view attributes = {});
void closeXml(std::string& out, const Node& node);

/// Appends an object (RFC 7951) whose members are these nodes, which are in order.
void printJson(std::string& out, const NodeSet& nodes, const PrintOptions& options);
/// Appends the object of `node`'s children. `qualify` gives each member its module's name.
void printJsonChildren(std::string& out, const Node& node, const PrintOptions& options,
                       bool qualify = true);

}  // namespace backplane::model
