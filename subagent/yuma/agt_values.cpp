// The functions by which Yuma's code makes and finds values.

#include <algorithm>

#include "subagent/yuma/values.hpp"
#include "subagent/yuma/world.hpp"

using namespace backplane::yuma;

namespace {

obj_template_t* childOf(obj_template_t* parent, const xmlChar* name, status_t* res) {
    auto* object = obj_find_child(parent, obj_get_mod_name(parent), name);
    *res = object != nullptr ? NO_ERR : ERR_NCX_DEF_NOT_FOUND;
    return object;
}

obj_template_t* leafOf(obj_template_t* parent, const xmlChar* name, status_t* res) {
    auto* object = childOf(parent, name, res);
    if (object != nullptr && obj_is_leafy(object) == 0) *res = ERR_NCX_WRONG_TYPE;
    return *res == NO_ERR ? object : nullptr;
}

val_value_t* virtualValue(obj_template_t* object, getcb_fn_t callback) {
    auto* value = val_new_value();
    val_init_virtual(value, reinterpret_cast<void*>(callback), object);
    return value;
}

status_t addEmpty(obj_template_t* object, val_value_t* parent, val_value_t** made) {
    if (object == nullptr) return ERR_NCX_DEF_NOT_FOUND;
    auto* value = emptyValue(object).release();
    val_add_child(value, parent);
    if (made != nullptr) *made = value;
    return NO_ERR;
}

/// What clients see is for the server's --feature to say.
status_t withFeature(const xmlChar* modname, const xmlChar* name, const auto& use) {
    auto* module = ncx_find_module(modname, nullptr);
    auto* feature = module != nullptr ? ncx_find_feature(module, name) : nullptr;
    if (feature != nullptr) use(*feature);
    return module == nullptr    ? ERR_NCX_MOD_NOT_FOUND
           : feature == nullptr ? ERR_NCX_DEF_NOT_FOUND
                                : NO_ERR;
}

}  // namespace

val_value_t* agt_nmda_get_root_system() { return world().system.get(); }
val_value_t* agt_nmda_get_root_learned() { return world().learned.get(); }

status_t agt_enable_feature(const xmlChar* modname, const xmlChar* featurename) {
    return withFeature(modname, featurename,
                       [](ncx_feature_t& feature) { feature.enabled = TRUE; });
}

status_t agt_disable_feature(const xmlChar* modname, const xmlChar* featurename) {
    return withFeature(modname, featurename,
                       [](ncx_feature_t& feature) { feature.enabled = FALSE; });
}

val_value_t* agt_make_leaf(obj_template_t* parentobj, const xmlChar* leafname,
                           const xmlChar* leafstrval, status_t* res) {
    auto* object = leafOf(parentobj, leafname, res);
    return object != nullptr ? val_make_simval_obj(object, leafstrval, res) : nullptr;
}

val_value_t* agt_make_uint_leaf(obj_template_t* parentobj, const xmlChar* leafname, uint32 leafval,
                                status_t* res) {
    return agt_make_leaf(parentobj, leafname, chars(std::to_string(leafval)), res);
}

val_value_t* agt_make_int_leaf(obj_template_t* parentobj, const xmlChar* leafname, int32 leafval,
                               status_t* res) {
    return agt_make_leaf(parentobj, leafname, chars(std::to_string(leafval)), res);
}

val_value_t* agt_make_uint64_leaf(obj_template_t* parentobj, const xmlChar* leafname,
                                  uint64 leafval, status_t* res) {
    return agt_make_leaf(parentobj, leafname, chars(std::to_string(leafval)), res);
}

val_value_t* agt_make_int64_leaf(obj_template_t* parentobj, const xmlChar* leafname, int64 leafval,
                                 status_t* res) {
    return agt_make_leaf(parentobj, leafname, chars(std::to_string(leafval)), res);
}

val_value_t* agt_make_virtual_leaf(obj_template_t* parentobj, const xmlChar* leafname,
                                   getcb_fn_t callbackfn, status_t* res) {
    auto* object = leafOf(parentobj, leafname, res);
    return object != nullptr ? virtualValue(object, callbackfn) : nullptr;
}

val_value_t* agt_make_object(obj_template_t* parentobj, const xmlChar* objname, status_t* res) {
    auto* object = childOf(parentobj, objname, res);
    return object != nullptr ? emptyValue(object).release() : nullptr;
}

val_value_t* agt_make_list(obj_template_t* parentobj, const xmlChar* listname, status_t* res) {
    return agt_make_object(parentobj, listname, res);
}

status_t agt_add_top_virtual(obj_template_t* obj, getcb_fn_t callbackfn) {
    val_add_child(virtualValue(obj, callbackfn), world().running);
    return NO_ERR;
}

status_t agt_add_top_container(obj_template_t* obj, val_value_t** val) {
    return addEmpty(obj, world().running, val);
}

status_t agt_add_container(const xmlChar* modname, const xmlChar* objname, val_value_t* parentval,
                           val_value_t** val) {
    return addEmpty(obj_find_child(parentval->obj, modname, objname), parentval, val);
}

val_value_t* agt_add_top_node_if_missing(ncx_module_t* mod, const xmlChar* objname, boolean* added,
                                         status_t* res) {
    auto* node = agt_init_cache(ncx_get_modname(mod), objname, res);
    *added = boolean(node == nullptr);
    if (node == nullptr)
        *res =
            agt_add_top_container(obj_find_template_top(mod, ncx_get_modname(mod), objname), &node);
    return node;
}

val_value_t* agt_init_cache(const xmlChar* modname, const xmlChar* objname, status_t* res) {
    *res = NO_ERR;
    return val_find_child(world().running, modname, objname);
}

status_t agt_check_cache(val_value_t** cacheptr, val_value_t* newval, val_value_t* /*curval*/,
                         op_editop_t /*editop*/) {
    // In a commit, the new value is the one in running, and a delete has none.
    *cacheptr = newval;
    return NO_ERR;
}

val_value_t* agt_get_key_value(val_value_t* startval, val_value_t** lastkey) {
    std::vector<val_value_t*> keys;
    for (const auto* node = startval; node != nullptr; node = node->parent) {
        auto place = keys.begin();
        for (const auto* key : entriesOf<val_index_t>(node->indexQ))
            place = keys.insert(place, key->val) + 1;
    }
    auto next = *lastkey != nullptr ? std::ranges::find(keys, *lastkey) : keys.begin();
    if (*lastkey != nullptr && next != keys.end()) ++next;
    return *lastkey = next != keys.end() ? *next : nullptr;
}
