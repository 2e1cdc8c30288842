#pragma once

#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace backplane::model {

/// What can be told from the text of a module or submodule without compiling it. Text that is not
/// valid YANG gives what could be read; libyang reports the fault.
struct Outline {
    /// A range of the text.
    struct Span {
        std::size_t begin = 0;
        std::size_t end = 0;
    };
    /// An import or an include.
    struct Link {
        std::string name;
        std::string revision{};
        Span span{};
    };
    /// A module's name, and a name that may be an identity of it.
    using Names = std::set<std::pair<std::string, std::string>>;

    explicit Outline(std::string_view text);

    std::string name;
    std::string revision;  ///< The newest.
    bool isSubmodule = false;
    std::map<std::string, std::string, std::less<>> modulesByPrefix;  ///< Its own too.
    std::vector<Link> imports;
    std::vector<Link> includes;
    std::vector<std::string> features;
    std::set<std::string> identities;
    bool hasNodes = false;              ///< Implementing it would change the schema tree.
    std::vector<Span> emptyParameters;  ///< `input` and `output` statements with nothing inside.
    Names inDefaults;
    Names inConditions;  ///< In `when` and `must`.
};

}  // namespace backplane::model
