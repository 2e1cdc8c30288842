#include "subagent/yuma/modules.hpp"

#include <algorithm>
#include <filesystem>
#include <fstream>

#include "subagent/yuma/values.hpp"
#include "subagent/yuma/world.hpp"

namespace backplane::yuma {
namespace {

namespace fs = std::filesystem;

/// libyumancx reads modules only from files.
class Folder {
public:
    explicit Folder(const model::ModuleSet& files)
        : path(fs::temp_directory_path() / "backplane-yuma-XXXXXX") {
        if (mkdtemp(path.data()) == nullptr) throw sil::Error("cannot make the folder " + path);
        for (const auto& [name, revision, text] : files.files)
            std::ofstream(fs::path(path) /
                          (name + (revision.empty() ? "" : "@") + revision + ".yang"))
                << text;
    }
    Folder(const Folder&) = delete;
    Folder& operator=(const Folder&) = delete;
    ~Folder() {
        std::error_code ignored;
        fs::remove_all(path, ignored);
    }

    std::string path;
};

std::string nameIn(const std::string& spec) { return spec.substr(0, spec.find('@')); }

void startYuma() {
    auto& profile = world().profile;
    profile.agt_targ = NCX_AGT_TARG_RUNNING;
    profile.agt_indent = NCX_DEF_INDENT;
    dlq_createSQue(&profile.agt_savedevQ);
    dlq_createSQue(&profile.agt_commit_testQ);
    std::setvbuf(stdout, nullptr, _IOLBF, 0);
    run([] { return ncx_init(FALSE, LOG_DEBUG_ERROR, FALSE, nullptr, 0, nullptr); });
    run([] { return ncxmod_load_module(NCXMOD_NETCONF, nullptr, nullptr, nullptr); });
    run([] { return cfg_init_static_db(NCX_CFGID_RUNNING); });
    cfg_set_state(NCX_CFGID_RUNNING, CFG_ST_READY);
    world().running = cfg_get_root(NCX_CFGID_RUNNING);
    world().system = emptyValue(world().running->obj);
    world().learned = emptyValue(world().running->obj);
}

void addTops(const dlq_hdr_t& definitions, std::set<std::string>& tops) {
    for (auto* object : entriesOf<obj_template_t>(definitions)) {
        if (object->objtype == OBJ_TYP_CHOICE || object->objtype == OBJ_TYP_CASE) {
            addTops(*obj_get_datadefQ(object), tops);
            continue;
        }
        if (object->objtype == OBJ_TYP_AUGMENT) object = object->def.augment->targobj;
        if (object != nullptr && obj_has_name(object) != 0) tops.insert(topOf(object));
    }
}

/// Those of the modules that have been loaded by name.
std::set<std::string> topsOf(const sil::YumaSettings& settings) {
    std::set<std::string> tops;
    for (const auto* specs : {&settings.modules, &settings.deviations}) {
        for (const auto& spec : *specs) {
            const auto* module = ncx_find_module(chars(nameIn(spec)), nullptr);
            if (module == nullptr || module->implemented == 0) continue;
            addTops(module->datadefQ, tops);
            for (const auto* part : entriesOf<yang_node_t>(module->allincQ)) {
                if (part->submod != nullptr) addTops(part->submod->datadefQ, tops);
            }
        }
    }
    return tops;
}

}  // namespace

std::set<std::string> loadModules(const model::ModuleSet& files, const sil::YumaSettings& settings,
                                  const std::function<void()>& init) {
    if (world().running != nullptr)
        throw sil::Error("Yuma's code can start only once in a process");
    startYuma();
    const Folder folder(files);
    ncxmod_set_modpath(chars(folder.path));
    // Of the two forms of this module, each goes with one of netconfd's modes.
    world().hasNmda = std::ranges::count(settings.modules, "ietf-interfaces@2014-05-08") == 0;
    auto* deviations = &world().profile.agt_savedevQ;
    for (const auto& spec : settings.deviations)
        ncxmod_load_deviation(chars(nameIn(spec)), deviations);
    init();
    const auto own = topsOf(settings);
    // The others may add nodes and identities to those.
    for (const auto* specs : {&settings.modules, &settings.deviations}) {
        for (const auto& spec : *specs) {
            const auto revision = spec.substr(std::min(nameIn(spec).size() + 1, spec.size()));
            ncx_module_t* module = nullptr;
            if (ncxmod_load_module(chars(nameIn(spec)),
                                   revision.empty() ? nullptr : chars(revision), deviations,
                                   &module) != NO_ERR) {
                world().module->log(sil::LogLevel::Warning, "libyumancx cannot load " + spec +
                                                                ", so its nodes are left out");
            }
        }
    }
    log_set_debug_level(world().profile.agt_loglevel =
                            settings.logsDetails ? LOG_DEBUG_DEBUG : LOG_DEBUG_INFO);
    // Code that has no module of its own looks at all of running after each commit.
    return own.empty() && !world().afterCommit.empty() ? topsOf(settings) : own;
}

}  // namespace backplane::yuma
