#include "subagent/yuma/values.hpp"

#include <nlohmann/json.hpp>

#include "subagent/yuma/world.hpp"

namespace backplane::yuma {
namespace {

using sil::Json;

/// Yuma's parser knows what to make of prefixes, unions and references.
Value parsed(const sil::Data& data, obj_template_t* object, status_t& status) {
    auto xml = data.xml();
    const std::unique_ptr<FILE, Freer<std::fclose>> file(fmemopen(xml.data(), xml.size(), "r"));
    val_value_t* value = nullptr;
    status = xml_rd_open_file(file.get(), object, &value);
    return Value(value);
}

Value leafOf(const sil::Data& data, obj_template_t* object) {
    const auto type = obj_get_basetype(object);
    const auto text = isAny(object) ? "" : data.text();
    // The server has judged the value. Yuma would trim it, and count its length in bytes.
    const auto asString = [&] {
        auto value = emptyValue(object);
        value->btyp = NCX_BT_STRING;
        value->v.str = xml_strdup(chars(text));
        return value;
    };
    const bool isPadded =
        !text.empty() && (xml_isspace(text.front()) != 0 || xml_isspace(text.back()) != 0);
    const bool mayBeString = type == NCX_BT_UNION || type == NCX_BT_LEAFREF;
    if (type == NCX_BT_STRING || (mayBeString && isPadded)) return asString();
    const bool isPlain = type == NCX_BT_ENUM || type == NCX_BT_BOOLEAN || typ_is_number(type) != 0;
    status_t status = NO_ERR;
    auto value = isPlain ? emptyValue(object) : parsed(data, object, status);
    if (isPlain) status = val_set_simval_obj(value.get(), object, chars(text));
    if (status != NO_ERR && mayBeString) return asString();
    if (status == NO_ERR && isAny(object)) {
        // The parser gives anyxml an object of its own.
        value->name = obj_get_name(value->obj = object);
        value->nsid = obj_get_nsid(object);
    }
    if (status == NO_ERR) return value;
    auto error = errorFor(status, "libyumancx does not take this value");
    error.path = data.path();
    throw sil::Error(error);
}

/// A callback that runs again, in a replay or an undo, hangs its state in again.
std::vector<val_value_t*> newestIn(const val_value_t& parent) {
    auto children = childrenOf(parent);
    if (parent.obj == nullptr || obj_is_config(parent.obj) == 0) return children;
    std::set<std::pair<const obj_template_t*, std::vector<std::string>>> seen;
    for (auto child = children.rbegin(); child != children.rend(); ++child) {
        auto* object = (*child)->obj;
        if (object == nullptr || obj_is_config(object) != 0 || val_is_virtual(*child) != 0)
            continue;
        const bool hasName = object->objtype == OBJ_TYP_LEAF_LIST || obj_key_count(object) != 0;
        if (hasName && !seen.emplace(object, keysOf(**child)).second) *child = nullptr;
    }
    std::erase(children, nullptr);
    return children;
}

std::string moduleOf(const val_value_t& value) { return textOf(xmlns_get_module(value.nsid)); }

}  // namespace

obj_template_t* objectOf(obj_template_t* parent, const std::string& module,
                         const std::string& name) {
    if (parent != world().running->obj) return obj_find_child(parent, chars(module), chars(name));
    auto* owner = ncx_find_module(chars(module), nullptr);
    return owner != nullptr ? obj_find_template_top(owner, chars(module), chars(name)) : nullptr;
}

Value emptyValue(obj_template_t* object) {
    Value value(val_new_value());
    val_init_from_template(value.get(), object);
    return value;
}

Value valueOf(const sil::Data& data, obj_template_t* object) {
    if (isTerminal(object)) return leafOf(data, object);
    auto value = emptyValue(object);
    for (const auto& child : data.children()) {
        if (auto* inner = objectOf(object, child.module(), child.name()))
            val_add_child(valueOf(child, inner).release(), value.get());
    }
    if (object->objtype == OBJ_TYP_LIST) val_gen_index_chain(object, value.get());
    return value;
}

std::string leafText(const val_value_t& leaf) {
    if (leaf.btyp == NCX_BT_IDREF)
        return textOf(xmlns_get_module(leaf.v.idref.nsid)) + ":" + textOf(leaf.v.idref.name);
    if (leaf.btyp == NCX_BT_EMPTY) return "";
    if (typ_is_string(leaf.btyp) != 0 && leaf.btyp != NCX_BT_BINARY) return textOf(leaf.v.str);
    // For an empty value Yuma writes nothing, not even the end of the text.
    uint32 length = 0;
    if (val_sprintf_simval_nc(nullptr, &leaf, &length) != NO_ERR) return "";
    std::vector<xmlChar> text(length + 1);
    val_sprintf_simval_nc(text.data(), &leaf, &length);
    return textOf(text.data());
}

std::vector<std::string> keysOf(const val_value_t& entry) {
    if (entry.obj->objtype == OBJ_TYP_LEAF_LIST) return {leafText(entry)};
    std::vector<std::string> keys;
    for (auto* key = obj_first_key(entry.obj); key != nullptr; key = obj_next_key(key)) {
        const auto* leaf = val_find_child(&entry, nullptr, obj_get_name(key->keyobj));
        keys.push_back(leaf != nullptr ? leafText(*leaf) : "");
    }
    return keys;
}

std::string pathOf(const val_value_t& value) {
    if (value.parent == nullptr) return "";
    auto path = pathOf(*value.parent);
    if (path.empty() && value.parent != world().running) return "";
    const bool isQualified = path.empty() || value.nsid != value.parent->nsid;
    path += "/" + (isQualified ? moduleOf(value) + ":" : "") + textOf(value.name);
    for (const auto* key : entriesOf<val_index_t>(value.indexQ))
        path += "[" + textOf(key->val->name) + "=" + sil::quote(leafText(*key->val)) + "]";
    return path;
}

val_value_t* Exporter::real(val_value_t& value) {
    if (val_is_virtual(&value) == 0) return &value;
    if (!called_.insert(&value).second && value.virtualval != nullptr) return value.virtualval;
    val_value_t* given = nullptr;
    const auto call = [&] {
        status_t status = NO_ERR;
        given = val_get_virtual_value(session_, &value, &status);
        return status == ERR_NCX_SKIPPED || status == ERR_NCX_NO_INSTANCE ? NO_ERR : status;
    };
    run(call, &value);
    return given;
}

Json Exporter::json(val_value_t& value, const Filter& takes) {
    const auto* node = real(value);
    if (node == nullptr || (node->btyp == NCX_BT_EMPTY && node->v.boo == 0)) return nullptr;
    if (node->btyp == NCX_BT_EMPTY) return Json::array({nullptr});
    if (typ_has_children(node->btyp) == 0) {
        // A union's member shows in the type of JSON.
        const auto text = leafText(*node);
        const bool isBare = node->btyp == NCX_BT_BOOLEAN ||
                            (node->btyp >= NCX_BT_INT8 && node->btyp <= NCX_BT_INT32) ||
                            (node->btyp >= NCX_BT_UINT8 && node->btyp <= NCX_BT_UINT32);
        return isBare ? Json::parse(text) : Json(text);
    }
    auto object = Json::object();
    for (auto* child : newestIn(*node)) addMember(object, *child, takes);
    return object;
}

void Exporter::addMember(Json& object, val_value_t& value, const Filter& takes) {
    if (takes && !takes(value)) return;
    const auto module = moduleOf(value);
    const bool isModule =
        ncx_find_module(chars(module), nullptr) != nullptr && module != "yuma-ncx";
    const auto name = (!isModule                     ? ""
                       : module == "yuma123-netconf" ? "ietf-netconf:"
                                                     : module + ":") +
                      textOf(value.name);
    const auto kind = value.obj != nullptr ? value.obj->objtype : OBJ_TYP_NONE;
    // Inside anyxml, nodes have an object of Yuma's own.
    const bool isFree = value.obj == nullptr || obj_is_abstract(value.obj) != 0;
    const bool isEntry = kind == OBJ_TYP_LIST || kind == OBJ_TYP_LEAF_LIST;
    auto content = json(value, takes);
    if (isFree && content.is_array()) content = "";
    if (content.is_null() || (content.empty() && !isFree && obj_is_np_container(value.obj) != 0))
        return;
    auto& member = object[name];
    if (isFree && !member.is_null() && !member.is_array()) member = Json::array({member});
    isEntry || (isFree && member.is_array()) ? member.push_back(std::move(content))
                                             : void(member = std::move(content));
}

}  // namespace backplane::yuma
