// An eighth of a vessel with two opposed nozzles, in millimetres. The welds are left sharp.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 300, 0, 0, 212};
Cylinder(2) = {0, 0, 0, 0, 0, 300, 55};
Cylinder(3) = {0, 0, 0, 300, 0, 0, 200};
Cylinder(4) = {0, 0, 0, 0, 0, 300, 45};
BooleanUnion(5) = {Volume{1}; Delete;}{Volume{2}; Delete;};
BooleanDifference(6) = {Volume{5}; Delete;}{Volume{3, 4}; Delete;};
Box(7) = {0, 0, 0, 300, 300, 300};
BooleanIntersection(8) = {Volume{6}; Delete;}{Volume{7}; Delete;};
