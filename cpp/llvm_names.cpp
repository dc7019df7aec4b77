#include "llvm_names.h"

#include "llvm-c/Core.h"
#include "llvm/BinaryFormat/Dwarf.h"
#include "llvm/Demangle/Demangle.h"
#include "llvm/IR/DebugInfo.h"
#include "llvm/IR/GlobalVariable.h"
#include "llvm/IR/Instructions.h"

#include <climits>
#include <limits>
#include <optional>

using namespace llvm;

namespace {

/// The most pointers that a name follows, as `a->b->c` follows two.
constexpr unsigned MostPointers = 3;
/// The most typedefs, or records within records, that are looked through. Metadata may have cycles.
constexpr unsigned MostLayers = 16;

/// An expression of the source.
struct Expression {
  std::string Text;
  const DIType *Type;
  /// Whether the IR's value is the expression's address, rather than its value.
  bool IsAddress;
};

const DIType *withoutSugar(const DIType *Type) {
  constexpr dwarf::Tag Sugar[] = {dwarf::DW_TAG_typedef, dwarf::DW_TAG_const_type, dwarf::DW_TAG_restrict_type};
  for (unsigned Layer = 0; Layer < MostLayers; ++Layer) {
    const auto *Derived = dyn_cast_or_null<DIDerivedType>(Type);
    if (!Derived || !is_contained(Sugar, Derived->getTag()))
      break;
    Type = Derived->getBaseType();
  }
  return Type;
}

/// The variables that hold a value or lie at it. The parameters of inlined functions, such as `operator[]`, come last.
SmallVector<DbgVariableRecord *> variablesOf(Value *Held) {
  SmallVector<DbgVariableRecord *> Records;
  if (!isa<Constant>(Held))
    findDbgUsers(Held, Records);
  erase_if(Records, [](const DbgVariableRecord *Record) { return Record->getExpression()->isComplex(); });
  std::stable_partition(Records.begin(), Records.end(),
                        [](const DbgVariableRecord *Record) { return !Record->getDebugLoc().getInlinedAt(); });
  return Records;
}

/// The member or base class that holds a bit of a record.
const DIDerivedType *partAt(const DIType *Type, uint64_t Bit) {
  const auto *Record = dyn_cast_or_null<DICompositeType>(Type);
  if (!Record || Record->getTag() == dwarf::DW_TAG_union_type)
    return nullptr;
  for (const DINode *Element : Record->getElements()) {
    const auto *Part = dyn_cast_or_null<DIDerivedType>(Element);
    if (!Part || Part->isStaticMember() || Part->isVirtual() || Part->isBitField() || Bit < Part->getOffsetInBits())
      continue;
    const DIType *Own = withoutSugar(Part->getBaseType());
    // An empty base class shares its place with the first member.
    if (Own && Own->getSizeInBits() > CHAR_BIT && Bit - Part->getOffsetInBits() < Own->getSizeInBits())
      return Part;
  }
  return nullptr;
}

bool isFromStandardLibrary(const DIType *Type) {
  const DIScope *Scope = Type ? Type->getScope() : nullptr;
  for (unsigned Layer = 0; isa_and_nonnull<DINamespace>(Scope) && Layer < MostLayers; ++Layer) {
    if (Scope->getName() == "std")
      return true;
    Scope = Scope->getScope();
  }
  return false;
}

/// The scalar member that starts at a bit of what `Object` points to or lies at. A pointer inside one of the standard
/// library's containers goes by the container's name.
std::optional<Expression> memberAt(const Expression &Object, uint64_t Bit, bool IsPointer) {
  const DIType *Type = withoutSugar(Object.Type);
  std::string Text = Object.Text;
  StringRef Separator = ".";
  if (!Object.IsAddress) {
    const auto *Pointer = dyn_cast_or_null<DIDerivedType>(Type);
    if (!Pointer)
      return std::nullopt;
    Separator = Pointer->getTag() == dwarf::DW_TAG_pointer_type ? "->" : ".";
    Type = withoutSugar(Pointer->getBaseType());
  }
  for (unsigned Layer = 0; Layer < MostLayers; ++Layer) {
    if (IsPointer && isFromStandardLibrary(Type))
      return Expression{Text, nullptr, false};
    const DIDerivedType *Part = isFromStandardLibrary(Type) ? nullptr : partAt(Type, Bit);
    if (!Part)
      break;
    if (const StringRef Name = Part->getName(); !Name.empty()) {
      Text = Text == "this" ? Name.str() : (Text + Separator + Name).str();
      Separator = ".";
    }
    Bit -= Part->getOffsetInBits();
    Type = withoutSugar(Part->getBaseType());
    if (!isa<DICompositeType>(Type) && Bit == 0)
      return Expression{Text, Type, false};
  }
  return std::nullopt;
}

std::optional<Expression> loadedMember(Value *Loaded, unsigned Pointers);

/// The expression that gives a pointer, or whose address it is.
std::optional<Expression> objectAt(Value *Pointer, unsigned Pointers) {
  if (const auto *Global = dyn_cast<GlobalVariable>(Pointer)) {
    SmallVector<DIGlobalVariableExpression *> Variables;
    Global->getDebugInfo(Variables);
    if (Variables.size() != 1 || Variables[0]->getExpression()->isFragment())
      return std::nullopt;
    return Expression{Variables[0]->getVariable()->getName().str(), Variables[0]->getVariable()->getType(), true};
  }
  for (const DbgVariableRecord *Record : variablesOf(Pointer)) {
    const DILocalVariable *Variable = Record->getVariable();
    const bool IsAddress = Record->isDbgDeclare() || (Record->isDbgAssign() && Record->getAddress() == Pointer);
    const bool IsInlinedThis = Variable->isArtificial() && Record->getDebugLoc().getInlinedAt();
    if (!IsInlinedThis && (IsAddress || !Record->getExpression()->isFragment()))
      return Expression{Variable->getName().str(), Variable->getType(), IsAddress};
  }
  return loadedMember(Pointer, Pointers);
}

/// The member that a value is loaded from.
std::optional<Expression> loadedMember(Value *Loaded, unsigned Pointers) {
  auto *Load = dyn_cast<LoadInst>(Loaded);
  if (!Load || !Load->getParent() || Pointers == MostPointers)
    return std::nullopt;
  const DataLayout &Layout = Load->getDataLayout();
  APInt Offset(Layout.getIndexTypeSizeInBits(Load->getPointerOperandType()), 0);
  Value *Base = Load->getPointerOperand()->stripAndAccumulateConstantOffsets(Layout, Offset, true);
  const std::optional<Expression> Object = objectAt(Base, Pointers + 1);
  if (!Object || !Offset.isIntN(std::numeric_limits<int32_t>::digits))
    return std::nullopt;
  return memberAt(*Object, Offset.getZExtValue() * CHAR_BIT, Load->getType()->isPointerTy());
}

std::string sourceName(Value *Named) {
  for (const DbgVariableRecord *Record : variablesOf(Named))
    if (!Record->getVariable()->isArtificial())
      return Record->getVariable()->getName().str();
  if (const std::optional<Expression> Member = loadedMember(Named, 0))
    return Member->Text;
  // SROA names the values that it makes of a nameless variable `.0` and the like.
  return Named->getName().starts_with(".") ? "" : Named->getName().str();
}

} // namespace

char *doall_source_name(LLVMValueRef value) { return LLVMCreateMessage(sourceName(unwrap(value)).c_str()); }

char *doall_demangled_name(LLVMValueRef global) {
  return LLVMCreateMessage(demangle(unwrap(global)->getName()).c_str());
}
