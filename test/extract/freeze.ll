; Two stores of one `freeze` must agree even if it froze poison, so the new code may not compute it for each.
; RUN: %opt -passes=doall -doall-force=0 -doall-print -disable-output %s 2>&1 | FileCheck %s

; Its result goes through a scalar, and both sums start from the load of that.
; CHECK:      [[SCALAR:a[0-9]+]] "frozen" in Local
; CHECK:      [[LOADED:v[0-9]+]] = access 2
; CHECK:      op2([[LOADED]],
; CHECK:      op3([[LOADED]],
; CHECK:      access 2: [[SCALAR]][]{{$}}

target triple = "x86_64-unknown-linux-gnu"

define void @twice(i64 %n, ptr noalias %a, ptr noalias %b, ptr noalias %from) {
entry:
  br label %loop

loop:
  %i = phi i64 [ 0, %entry ], [ %next, %loop ]
  %source = getelementptr inbounds float, ptr %from, i64 %i
  %real = load float, ptr %source
  %whole = fptosi float %real to i32
  %frozen = freeze i32 %whole
  %first = getelementptr inbounds i32, ptr %a, i64 %i
  %raised = add i32 %frozen, 1
  store i32 %raised, ptr %first
  %second = getelementptr inbounds i32, ptr %b, i64 %i
  %lowered = add i32 %frozen, -1
  store i32 %lowered, ptr %second
  %next = add nuw nsw i64 %i, 1
  %more = icmp slt i64 %next, %n
  br i1 %more, label %loop, label %done

done:
  ret void
}
