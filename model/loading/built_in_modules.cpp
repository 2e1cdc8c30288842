#include "model/schema/module_set.hpp"

namespace backplane::model {

std::vector<ModuleFile> builtInModules() {
    static const std::vector<std::pair<std::string_view, std::string_view>> files{
#include "built_in_modules.inc"
    };
    std::vector<ModuleFile> modules;
    modules.reserve(files.size());
    for (const auto& [file, text] : files) {
        modules.push_back({std::string(file.substr(0, file.rfind('.'))), "", std::string(text)});
    }
    return modules;
}

}  // namespace backplane::model
