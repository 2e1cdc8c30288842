#pragma once

#include <optional>
#include <string>
#include <vector>

#include "model/query/pattern.hpp"
#include "model/query/xpath_syntax.hpp"
#include "model/tree/node.hpp"

namespace backplane::ycontrol {

/// The answer of a test whose leaf may not be at hand. `and` takes the least, `or` the greatest.
enum class Verdict : std::uint8_t { No, Unknown, Yes };

/// A predicate on one list entry. It reads only leafs of that entry.
struct EntryTest {
    /// `valueOf` gives the node of a leaf, null if it is absent, or nothing if that is unknown.
    template <class ValueOf>
    [[nodiscard]] Verdict judge(const ValueOf& valueOf) const;
    [[nodiscard]] bool holds(const model::Node* value) const;

    model::Op op;  ///< And, Or, a comparison, or Call.
    model::Function function = model::Function::Not;
    std::vector<EntryTest> parts{};
    const model::SchemaNode* leaf = nullptr;
    std::string text{};  ///< The canonical value, the prefix, the pattern or the number.
    long double number = 0;
    std::optional<model::Pattern> pattern{};
};

/// The list entries that one `--own` names, such as /m:ports/port[starts-with(name, 'eth1/')].
struct Scope {
    struct Step {
        const model::SchemaNode* schema;
        std::optional<EntryTest> test{};
        std::vector<const model::SchemaNode*> leafs{};  ///< Those that it reads, less the keys.
    };

    /// Throws an Error that names the fault. The last step has a test.
    static Scope parse(const model::Schema& schema, const std::string& text);

    [[nodiscard]] std::string text() const;
    /// What to tell a user who may have taken `*` for a wildcard, or nothing.
    [[nodiscard]] std::string warning() const;

    std::vector<Step> steps;
};

template <class ValueOf>
Verdict EntryTest::judge(const ValueOf& valueOf) const {
    if (leaf != nullptr) {
        const std::optional<const model::Node*> value = valueOf(*leaf);
        return !value ? Verdict::Unknown : holds(*value) ? Verdict::Yes : Verdict::No;
    }
    const auto first = parts[0].judge(valueOf);
    if (op == model::Op::Call) return Verdict(int(Verdict::Yes) - int(first));
    if (first == (op == model::Op::And ? Verdict::No : Verdict::Yes)) return first;
    const auto second = parts[1].judge(valueOf);
    return op == model::Op::And ? std::min(first, second) : std::max(first, second);
}

}  // namespace backplane::ycontrol
