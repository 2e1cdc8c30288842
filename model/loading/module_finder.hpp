#pragma once

#include <filesystem>
#include <map>
#include <memory>

#include "model/schema/module_set.hpp"
#include "model/syntax/yang_text.hpp"

namespace backplane::model {

/// Finds modules: in the user's folders, then among Backplane's own, then in the system's.
class ModuleFinder {
public:
    struct Found {
        std::string origin;  ///< The file's path.
        std::string text;
        Outline outline;
    };

    explicit ModuleFinder(const std::vector<std::string>& folders);

    /// Lets a file, or the files in and below a folder, be found before all others. Returns the
    /// newest revision of each module there. A file's folder is searched for its imports.
    std::vector<const Found*> add(const std::filesystem::path& place);
    /// The given revision, or else the newest in the first place that has the module; or null.
    [[nodiscard]] const Found* tryFind(const std::string& name, const std::string& revision) const;
    /// The same, or an Error that says where it looked.
    [[nodiscard]] const Found& find(const std::string& name, const std::string& revision) const;

private:
    struct Candidate {
        std::filesystem::path file;
        int rank;
        mutable std::shared_ptr<const Found> content{};  ///< Read at the first need.
    };

    void scan(const std::filesystem::path& folder, int rank, bool recursive);

    std::multimap<std::string, Candidate> candidates_;
    std::vector<std::string> folders_;
};

}  // namespace backplane::model
